"""What research databases and exchanges mean by their columns.

To teach the reader another vendor, add an entry to ``VENDORS``. Names are separated by spaces,
and spelled in lower case with only their letters and digits. Where several serve one purpose,
the best comes first.
"""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Vendor:
    """One vendor's columns.

    The names from ``adjusted`` to ``other`` are known in every table, so a close whose name
    could be a ticker belongs under ``price``. The fields after ``marks`` apply only where the
    close is this vendor's.

    Attributes:
        adjusted: Closes that allow for splits and dividends.
        close: Closes as traded.
        price: Other prices that can serve as the close.
        range: Highs and lows.
        volume: Shares traded.
        other: Numbers that are no prices.
        ids: Permanent ids of a security. A plus sign joins columns that make one together.
        series: The column that tells a symbol's ordinary shares from its other securities.
        marks: Columns that show a table to be this vendor's, where its close has a plain name.
        in_lots: Columns that show a table to count its volume in lots of 100 shares.
        divisor: A cumulative factor by which the close is divided.
        multiplier: One by which it is multiplied.
        returns: The total return since the bar before, as a fraction.
        percent_returns: The same in per cent.
        total_returns: The same in any unit, or as an index: whichever fits the prices.
        delisting: The return from the last close to what holders got in the end.
        delisting_flag: Y on a row whose return is that of a delisting.
        is_signed: Whether a sign before a price is a flag, and no part of the price.
        fixed_point: By how much prices are multiplied where they are written as whole numbers.
    """

    name: str
    adjusted: str = ""
    close: str = ""
    price: str = ""
    adjusted_open: str = ""
    open: str = ""
    range: str = ""
    date: str = ""
    symbol: str = ""
    volume: str = ""
    other: str = ""
    ids: str = ""
    series: str = ""
    marks: str = ""
    in_lots: str = ""
    divisor: str = ""
    multiplier: str = ""
    returns: str = ""
    percent_returns: str = ""
    total_returns: str = ""
    delisting: str = ""
    delisting_flag: str = ""
    is_signed: bool = False
    fixed_point: float | None = None


_TOTAL_RETURNS = "totalreturn totalreturns totalreturnindex dailytotalreturn totalret totret"

VENDORS = (
    Vendor(
        name="CRSP",
        close="dlyclose",
        price="prc dlyprc mthprc priceorbidaskaverage",
        open="openprc dlyopen",
        range="askhi bidlo dlyhigh dlylow",
        date="dlycaldt mthcaldt caldt namesdate",
        symbol="permno",
        volume="dlyvol mthvol",
        other="shrout permco cusip ncusip shrcd exchcd dlycap mthcap dlyprevprc",
        ids="permno lpermno",
        divisor="cfacpr dlycumfacpr mthcumfacpr cumulativefactortoadjustprices",
        returns="ret dlyret mthret returns retx dlyretx mthretx",
        delisting="dlret delret delistingreturn dlretx",
        delisting_flag="dlydelflg",
        # A minus marks the midpoint of bid and ask, on a day with no trade.
        is_signed=True,
    ),
    Vendor(
        name="Compustat",
        close="prccd prccm priceclosedaily priceclosemonthly",
        open="prcod",
        range="prchd prcld prchm prclm",
        date="datadate",
        volume="cshtrd cshtrm",
        other="cshoc cshom",
        ids="gvkey+iid gvkey globalcompanykey",
        divisor="ajexdi ajexm adjustmentfactorissuecumulativebyexdate",
        multiplier="trfd trfm dailytotalreturnfactor monthlytotalreturnfactor",
        percent_returns="trt1m",
    ),
    Vendor(
        name="CSMAR",
        adjusted="adjprcwd adjprcnd",
        close="clsprc mclsprc clsindex idxtrd05",
        open="opnprc mopnprc opnindex idxtrd02",
        range="hiprc loprc hiindex loindex idxtrd03 idxtrd04",
        date="trddt trdmnt idxtrd01",
        symbol="stkcd indexcd",
        volume="dnshrtrd mnshrtrd",
        other="dnvaltrd dsmvosd dsmvtll markettype trdsta precloseprice",
        returns="dretwd mretwd dretnd mretnd",
    ),
    Vendor(
        name="RESSET",
        adjusted="adjclpr2 adjclpr1",
        price="clpr",
        open="oppr",
        volume="trdvol",
        other="prevclpr trdsum",
        returns="dret monret",
    ),
    Vendor(
        name="Wind",
        adjusted="sdqadjclose",
        close="sdqclose",
        adjusted_open="sdqadjopen",
        open="sdqopen",
        range="sdqhigh sdqlow",
        date="tradedt",
        symbol="sinfowindcode",
        volume="sdqvolume",
        in_lots="sdqvolume",
        multiplier="sdqadjfactor",
    ),
    Vendor(
        name="Tushare", symbol="tscode", marks="tscode", in_lots="tscode", multiplier="adjfactor"
    ),
    Vendor(
        name="Bloomberg",
        adjusted="totreturnindexgrossdvds totreturnindexnetdvds",
        close="pxlast",
        price="pxsettle pxclose",
        open="pxopen",
        range="pxhigh pxlow",
        volume="pxvolume",
    ),
    Vendor(name="Databento", date="tsevent", marks="rtype publisherid tsevent", fixed_point=1e9),
    Vendor(
        name="Kiwoom",
        price="curprc",
        close="closepric",
        open="openpric",
        range="highpric lowpric",
        date="cntrtm",
        volume="trdeqty",
        other="trdeprica",
        # The sign says whether the price is above or below the close before.
        is_signed=True,
    ),
    Vendor(
        name="NSE",
        close="clspric chclosingprice",
        open="opnpric chopeningprice",
        date="traddt chtimestamp",
        symbol="tckrsymb chsymbol",
        volume="tottrdqty ttltrdqnty ttltradgvol chtottradedqty",
        ids="isin",
        series="series sctysrs chseries",
    ),
    Vendor(name="Any with total returns", marks=_TOTAL_RETURNS, total_returns=_TOTAL_RETURNS),
)

#: The NSE's series of ordinary shares and units, among which a listing can move.
SHARE_SERIES = frozenset(("EQ", "BE", "BZ", "SM", "ST", "SZ", "RR", "IV"))


def names_for(field: str) -> list[str]:
    """Every vendor's names for one field."""
    return [name for vendor in VENDORS for name in getattr(vendor, field).split()]
