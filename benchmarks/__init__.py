"""Scripts that measure. This file lets tests import them where a dependency ships the same name."""
