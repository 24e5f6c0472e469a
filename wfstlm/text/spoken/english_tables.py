"""English names of currencies, units, symbols and abbreviations."""


def _table(entries: str) -> dict[str, tuple[str, ...]]:
    """Parse entries such as `ft=foot/feet`, which have commas between them."""
    pairs = (entry.strip().partition("=") for entry in entries.split(","))
    return {written: tuple(spoken.split("/")) for written, _, spoken in pairs}


MONTHS = (
    *("January", "February", "March", "April", "May", "June", "July", "August", "September"),
    *("October", "November", "December"),
)

CURRENCIES = _table("""
    $=dollar/dollars/cent/cents, €=euro/euros/cent/cents, £=pound/pounds/penny/pence, ¥=yen/yen,
    ₹=rupee/rupees, ₩=won/won, ₽=ruble/rubles, US$=u s dollar/u s dollars,
    C$=canadian dollar/canadian dollars, A$=australian dollar/australian dollars, R$=real/reais,
    HK$=hong kong dollar/hong kong dollars, USD=dollar/dollars/cent/cents,
    EUR=euro/euros/cent/cents, GBP=pound/pounds/penny/pence, JPY=yen/yen, INR=rupee/rupees,
    CAD=canadian dollar/canadian dollars, AUD=australian dollar/australian dollars,
    CHF=swiss franc/swiss francs, RMB=rmb/rmb, CNY=yuan/yuan, BRL=real/reais
""")
"""The singular and plural of each currency, then those of its hundredth part if it has one."""

SCALES = ("thousand", "million", "billion", "trillion")
SHORT_SCALES = {"k": "thousand", "m": "million", "mm": "million", "mn": "million"}
SHORT_SCALES |= {"b": "billion", "bn": "billion", "t": "trillion", "tn": "trillion"}

UNITS = _table("""
    km=kilometer, cm=centimeter, mm=millimeter, nm=nanometer, µm=micrometer, μm=micrometer,
    m=meter, mi=mile, ft=foot/feet, yd=yard, sq ft=square foot/square feet, m²=square meter,
    km²=square kilometer, m³=cubic meter, ha=hectare, kg=kilogram, g=gram, mg=milligram,
    mcg=microgram, µg=microgram, μg=microgram, ng=nanogram, lb=pound, lbs=pound, oz=ounce,
    L=liter, ml=milliliter, mL=milliliter, dL=deciliter, dl=deciliter, gal=gallon, bbl=barrel,
    tsp=teaspoon, tbsp=tablespoon, mmol=millimole, mol=mole, mEq=milliequivalent,
    mmHg=millimeter of mercury/millimeters of mercury, bpm=beat per minute/beats per minute,
    mph=mile per hour/miles per hour, kph=kilometer per hour/kilometers per hour, kt=knot,
    ms=millisecond, ns=nanosecond, sec=second, min=minute, mins=minute, h=hour, hr=hour, hrs=hour,
    yr=year, yrs=year, Hz=hertz/hertz, kHz=kilohertz/kilohertz, MHz=megahertz/megahertz,
    GHz=gigahertz/gigahertz, W=watt, kW=kilowatt, MW=megawatt, GW=gigawatt, kWh=kilowatt hour,
    MWh=megawatt hour, GWh=gigawatt hour, V=volt, mV=millivolt, kV=kilovolt, mA=milliamp,
    mAh=milliamp hour, kcal=kilocalorie, kJ=kilojoule, kPa=kilopascal, dB=decibel,
    hp=horsepower/horsepower,
    KB=kilobyte, kB=kilobyte, MB=megabyte, GB=gigabyte, TB=terabyte, Mb=megabit, Gb=gigabit,
    Mbps=megabit per second/megabits per second, Gbps=gigabit per second/gigabits per second,
    bp=basis point, bps=basis point, ppm=part per million/parts per million, ¢=cent, °=degree,
    °C=degree celsius/degrees celsius, °F=degree fahrenheit/degrees fahrenheit
""")
"""The singular of each unit, and its plural where that is not the singular with an s."""

SYMBOLS = _table("""
    &=and, %=percent, +=plus, @=at, ±=plus or minus, \u00d7=times/by, ÷=divided by, ≈=about,
    ≤=less than or equal to, ≥=greater than or equal to, §=section, °=degrees, $=dollars, €=euros,
    £=pounds, ²=squared, ³=cubed, \u03b1=alpha, β=beta, \u03b3=gamma, δ=delta, μ=mu, π=pi
""") | {"=": ("equals",)}
"""The readings of each symbol, which have equal shares."""

TITLES = _table("""
    Mr=mister/mr, Mrs=missus/mrs, Ms=miss/ms, Dr=doctor, Prof=professor, Jr=junior, Sr=senior,
    Capt=captain, Lt=lieutenant, Sgt=sergeant, St=saint/street, Mt=mount, Ave=avenue,
    Blvd=boulevard, Rd=road, Ltd=limited, Inc=inc/incorporated, Corp=corp/corporation,
    Dept=department, vs=versus, etc=et cetera/etcetera, approx=approximately, OK=okay/ok,
    Feb=february, Aug=august, Sept=september, Oct=october, Nov=november, Dec=december,
    US=u s, IT=i t, II=two/the second, III=three/the third, VII=seven/the seventh,
    VIII=eight/the eighth
""")
"""Short forms that need no stop to be recognised, with readings of equal shares."""

ABBREVIATIONS = _table("""
    e.g.=for example/e g, i.e.=i e/that is, Gen.=general, Col.=colonel, Rev.=reverend,
    Gov.=governor, Sen.=senator, Rep.=representative, Fig.=figure, Vol.=volume, Ph.D.=phd
""")
"""Short forms that are other words without their stop."""
