"""The venues that quote prices and fill orders. ``cointel_bt.paper.LiveBroker`` trades at them."""
