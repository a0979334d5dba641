"""One made-up record, written in the layouts of the national services.

Each writer takes a folder and a frame of mm by day and gauge, and gives `open_dataset`'s
arguments and the gauges' ids. Nothing here uses xtail.
"""

# ruff: noqa: E501 (rows of files are as long as the services make them)

import gzip
import zipfile

import numpy as np
import pandas as pd

LON, LAT = np.array([5.125, 5.75, 6.5, -0.25]), np.array([52.25, 51.5, 52.75, 51.125])
NAMES = ["Groß Berßen", "St. Anne, Lower", "Le Pré 2 SW", "Den Oever"]


def made_up_rain(days=120, seed=0):
    """Tenths of a mm, with a leap day, dry days and gaps."""
    rng = np.random.default_rng(seed)
    storms = rng.normal(size=(days, 1)) + 0.7 * rng.normal(size=(days, 4))
    mm = np.round(5 * np.maximum(storms, 0) ** 1.5, 1)
    mm[1:-1][rng.random((days - 2, 4)) < 0.03] = np.nan
    return pd.DataFrame(mm, pd.date_range("2003-12-01", periods=days))


def in_mm(ds):
    """The first variable of an opened table, by the unit that it states."""
    values = next(iter(ds.data_vars.values()))
    return values.transpose("time", "station").values / {"mm": 1, "0.1 mm": 10}[values.units]


def spelt(mm, pattern, gap="", per_mm=1):
    return gap if np.isnan(mm) else format(mm * per_mm, pattern)


def tenths(mm, gap, width=0):
    return spelt(mm, ".0f", gap, 10).rjust(width)


def write(path, lines, encoding="utf-8", ending="\n"):
    path.write_bytes("".join(line + ending for line in lines).encode(encoding))
    return path


def plain_list(folder, ids):
    pd.DataFrame({"id": ids, "lon": LON, "lat": LAT}).to_csv(folder / "list.csv", index=False)
    return folder / "list.csv"


def months(series):
    """Each month's first day, and its 31 cells, with None for a day that does not exist."""
    for start, days in series.resample("MS"):
        whole = days.reindex(pd.date_range(start, periods=start.days_in_month))
        yield start, [*whole, None, None, None][:31]


def dms(degrees, digits):
    minutes, seconds = divmod(round(abs(degrees) * 3600), 60)
    return f"{'+-'[int(degrees < 0)]}{minutes // 60:0{digits}}:{minutes % 60:02}:{seconds:02}"


GHCN_IDS = ["NLE00100001", "NLM00006260", "US1NYWC0003", "UK000056225"]


def ghcn_list(folder):
    rows = zip(GHCN_IDS, LAT, LON, strict=True)
    lines = [
        f"{id} {y:8.4f} {x:9.4f} -999.9 NY {'A PARK 2 SW':30} GSN     06260" for id, y, x in rows
    ]
    return write(
        folder / "ghcnd-stations.txt", ["ACW00011604  17.1167  -61.7833   10.1    X", *lines]
    )


def dly_line(id, start, element, cells):
    """`cells` has up to 31 pairs of a value and its three flags."""
    days = [*cells, *[(-9999, "   ")] * 31][:31]
    return f"{id}{start:%Y%m}{element}" + "".join(f"{value:>5}{flags}" for value, flags in days)


def ghcn_dly(folder, rain):
    for id, gauge in zip(GHCN_IDS, rain, strict=True):
        lines = []
        for start, days in months(rain[gauge]):
            cells = [(tenths(mm, "-9999"), "  E") for mm in days if mm is not None]
            lines += [dly_line(id, start, "TMAX", [(-44, "  E")] * 28)]
            lines += [dly_line(id, start, "PRCP", cells)]
        write(folder / f"{id}.dly", lines)
    return {"paths": folder / "*.dly", "stations": ghcn_list(folder)}, GHCN_IDS


def _ghcn_rows(id, series):
    for day, mm in series.items():
        yield f"{id},{day:%Y%m%d},TMIN,-12,,,E,"
        if not np.isnan(mm):
            yield f"{id},{day:%Y%m%d},PRCP,{tenths(mm, '')},,,E,0700"


def ghcn_by_station(folder, rain):
    for id, gauge in zip(GHCN_IDS, rain, strict=True):
        text = "\n".join(_ghcn_rows(id, rain[gauge]))
        (folder / f"{id}.csv.gz").write_bytes(gzip.compress(text.encode()))
    return {"paths": folder / "*.csv.gz", "stations": ghcn_list(folder)}, GHCN_IDS


def ghcn_by_year(folder, rain):
    for year, part in rain.groupby(rain.index.year):
        rows = [
            row for id, one in zip(GHCN_IDS, part, strict=True) for row in _ghcn_rows(id, part[one])
        ]
        write(
            folder / f"{year}.csv",
            ["ID,DATE,ELEMENT,DATA_VALUE,M_FLAG,Q_FLAG,S_FLAG,OBS_TIME", *rows],
        )
    return {"paths": folder / "2*.csv", "stations": ghcn_list(folder)}, GHCN_IDS


def ghcn_access(folder, rain):
    for at, id in enumerate(GHCN_IDS):
        place = f'"{LAT[at]}","{LON[at]}","3.0","{NAMES[at]}"'
        lines = [
            '"STATION","DATE","LATITUDE","LONGITUDE","ELEVATION","NAME","PRCP","PRCP_ATTRIBUTES","SNOW"'
        ]
        lines += [
            f'"{id}","{day:%Y-%m-%d}",{place},"{tenths(mm, "", 5)}",",,E,0700","    0"'
            for day, mm in rain[at].items()
        ]
        write(folder / f"{id}.csv", lines)
    return {"paths": folder / "*.csv"}, GHCN_IDS


def ecad(folder, rain):
    ids = ["32", "162", "2483", "11249"]
    title = ["EUROPEAN CLIMATE ASSESSMENT & DATASET (ECA&D), file created on 02-12-2024", ""]
    for at, id in enumerate(ids):
        lines = [*title, "17-21 RR   : precipitation amount in 0.1 mm", ""]
        lines += [f"This is the blended series of station A, B (STAID: {id}).", ""]
        lines += [" SOUID,    DATE,   RR, Q_RR"]
        lines += [
            f"{100100 + day.month},{day:%Y%m%d},{tenths(mm, '-9999', 5)},{9 * np.isnan(mm):5}"
            for day, mm in rain[at].items()
        ]
        write(folder / f"RR_STAID{id:0>6}.txt", lines, ending="\r\n")
    lines = [*title, f"STAID,{'STANAME':40},CN,      LAT,       LON,HGHT", ""]
    lines += [
        f"{id:>5},{'STATION ' + id:40},NL,{dms(y, 2)},{dms(x, 3)},   2"
        for id, x, y in zip(ids, LON, LAT, strict=True)
    ]
    return {"paths": folder / "RR_*.txt", "stations": write(folder / "stations.txt", lines)}, ids


def ecad_archive(folder, rain):
    _, ids = ecad(folder, rain)
    write(
        folder / "elements.txt",
        ["ELEID,DESC,UNIT", "RR1,Sum from 8 to 8,0.1 mm", "RR2,Other,0.1 mm"],
    )
    sources = ["STAID, SOUID,SOUNAME,CN,LAT,LON,HGHT,ELEI,START,STOP,PARID,PARNAME"]
    sources += [
        f"{id},10{id},A,NL,+50:00:0{at},+004:00:00,2,RR1,19500101,20201231,1,B"
        for at, id in enumerate(ids)
    ]
    write(folder / "sources.txt", sources)
    with zipfile.ZipFile(folder / "ECA_blend_rr.zip", "w") as archive:
        for path in folder.glob("*.txt"):
            archive.write(path, path.name)
    return {"paths": folder / "ECA_blend_rr.zip"}, ids


BOM_HEADINGS = (
    "Product code,Bureau of Meteorology station number,Year,Month,Day,Rainfall amount "
    "(millimetres),Period over which rainfall was measured (days),Quality"
)


def bom(folder, rain):
    ids = ["009021", "031205", "066062", "086071"]
    for at, id in enumerate(ids):
        rows = [
            f"IDCJAC0009,{id},{day:%Y,%m,%d},{spelt(mm, '.1f')},{'1' * (mm > 0)},{'YN'[day.year % 2] * (mm >= 0)}"
            for day, mm in rain[at].items()
        ]
        with zipfile.ZipFile(folder / f"IDCJAC0009_{id}_1800.zip", "w") as archive:
            archive.writestr(f"IDCJAC0009_{id}_1800_Data.csv", "\r\n".join([BOM_HEADINGS, *rows]))
            note = f"Notes\n\nBureau of Meteorology station number: {id}\nYear site opened: 1944\n"
            archive.writestr(f"IDCJAC0009_{id}_1800_Note.txt", note)
    lines = ["Bureau of Meteorology product IDCJMC0014.        Produced: 04 May 2024", ""]
    lines += [
        f"   Site  Dist  {'Site name':40}   Start     End      Lat       Lon Source   STA Height (m)"
    ]
    lines += [
        f"------- ----- {'-' * 41} ------- ------- -------- --------- -------- --- ----------"
    ]
    lines += [
        f" {id} {id[1:3]:5} {name.upper():41}    1944      .. {y:8.4f} {x:9.4f} GPS      WA        15.4"
        for id, name, x, y in zip(ids, NAMES, LON, LAT, strict=True)
    ]
    lines += [
        "",
        "4 stations",
        "",
        "(c) Copyright Commonwealth of Australia 2024, Bureau of Meteorology",
    ]
    return {"paths": folder / "IDC*.zip", "stations": write(folder / "stations.txt", lines)}, ids


DWD_IDS = ["00044", "00403", "01441", "15000"]


def dwd_list(folder):
    lines = [
        "Stations_id von_datum bis_datum Stationshoehe geoBreite geoLaenge Stationsname Bundesland Abgabe",
        " ".join("-" * width for width in (11, 9, 9, 13, 9, 9, 41, 10, 6)),
        *(
            f"{id} 19710301 20241231 {44:14} {y:11.4f} {x:9.4f} {name:40} {'Baden-Württemberg':40} Frei"
            for id, name, x, y in zip(DWD_IDS, NAMES, LON, LAT, strict=True)
        ),
    ]
    return write(folder / "RR_Tageswerte_Beschreibung_Stationen.txt", lines, "latin1", "\r\n")


def dwd_archive(path, id, series, heading="RS"):
    rows = [f"STATIONS_ID;MESS_DATUM;QN_6;{heading:>4}; {heading}F;SH_TAG;NSH_TAG;eor"]
    rows += [
        f"{int(id):11};{day:%Y%m%d};    9;{spelt(mm, '6.1f', '-999')};   6;   0;-999;eor"
        for day, mm in series.items()
    ]
    notes = {
        "Geographie": "Stations_id;Stationshoehe;Geogr.Breite;Geogr.Laenge;von_datum;bis_datum;Stationsname\n"
        f"{id};45.00;52.8900;8.2300;19450801;19930630;Groß\n{id};44.00;52.9336;8.2370;19930701; ;Groß\n",
        "Fehldaten": "Stations_ID;Stations_Name;Parameter;Von_Datum;Bis_Datum;Anzahl_Fehlwerte;eor;\n"
        f"{id};Groß;RS;01.02.2004;14.02.2004;3;eor;\ngeneriert: 09.08.2024 -- Deutscher Wetterdienst --\n",
    }
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(f"produkt_nieder_tag_20031201_20040329_{id}.txt", "\r\n".join(rows))
        archive.writestr(f"Metadaten_Parameter_{id}.html", "<html></html>")
        for name, text in notes.items():
            archive.writestr(f"Metadaten_{name}_{id}.txt", text.encode("latin1"))


def dwd(folder, rain):
    """Rain gauges and climate stations, which head the same amount differently."""
    for at, id in enumerate(DWD_IDS):
        dwd_archive(folder / f"tageswerte_{id}_hist.zip", id, rain[at], ("RS", "RSK")[at % 2])
    return {"paths": folder / "*.zip", "stations": dwd_list(folder)}, DWD_IDS


def dwd_historical_and_recent(folder, rain):
    for at, id in enumerate(DWD_IDS):
        dwd_archive(folder / f"tageswerte_RR_{id}_hist.zip", id, rain[at][:-20])
        dwd_archive(folder / f"tageswerte_RR_{id}_akt.zip", id, rain[at][-50:])
    return {"paths": folder / "*.zip", "stations": dwd_list(folder)}, DWD_IDS


def knmi_stations(folder, rain):
    ids = ["235", "260", "280", "380"]
    lines = ["# SOURCE: ROYAL NETHERLANDS METEOROLOGICAL INSTITUTE (KNMI)", "# "]
    lines += ["# STN         LON(east)   LAT(north)  ALT(m)      NAME"]
    lines += [
        f"# {id:11} {x:<11.3f} {y:<11.3f} -3.30       {name}"
        for id, name, x, y in zip(ids, NAMES, LON, LAT, strict=True)
    ]
    lines += ["# RH        : Etmaalsom van de neerslag (in 0.1 mm) (-1 voor <0.05 mm)"]
    lines += ["# STN,YYYYMMDD,   TG,   DR,   RH,  RHX", "# "]
    lines += [
        f"  {id},{day:%Y%m%d},  -12,    3,{'   -1' if mm == 0 and day.day % 2 else tenths(mm, '', 5)},    1"
        for at, id in enumerate(ids)
        for day, mm in rain[at].items()
    ]
    return {"paths": write(folder / "result.txt", lines)}, ids


def knmi_gauges(folder, rain):
    ids = ["089", "342", "550", "831"]
    for at, id in enumerate(ids):
        lines = ["ROYAL NETHERLANDS METEOROLOGICAL INSTITUTE", "", "STN      = stationsnummer"]
        lines += ["RD       = amount in 0.1 mm over the period 08.00 preceding day - 08.00 UTC", ""]
        lines += ["           1                  1 cm", "           996              996 cm", ""]
        lines += ["STN,YYYYMMDD,   RD,   SX,"]
        lines += [
            f"{int(id):3},{day:%Y%m%d},{tenths(mm, '', 5)},     ," for day, mm in rain[at].items()
        ]
        write(folder / f"neerslaggeg_DE-BILT_{id}.txt", lines, ending="\r\n")
    return {"paths": folder / "neerslaggeg_*.txt", "stations": plain_list(folder, ids)}, ids


CANADA_IDS = ["1108447", "1108395", "702S006", "615HMAK"]


def _quoted(*cells):
    return ",".join(f'"{cell}"' for cell in cells)


def _canada_rows(series, *place, mark="."):
    for day, mm in series.items():
        amount, flag = spelt(mm, ".1f").replace(".", mark), "M" if np.isnan(mm) else "T" * (mm == 0)
        yield _quoted(
            *place,
            f"{day:%Y-%m-%d}",
            day.year,
            f"{day:%m}",
            f"{day:%d}",
            "†",
            "0",
            "",
            amount,
            flag,
        )


_CANADA_HEADINGS = (
    "Date/Time",
    "Year",
    "Month",
    "Day",
    "Data Quality",
    "Total Rain (mm)",
    "Total Rain Flag",
    "Total Precip (mm)",
    "Total Precip Flag",
)


def canada(folder, rain):
    """A file for each station and year. The first two stations have one name."""
    headings = _quoted(
        "Longitude (x)", "Latitude (y)", "Station Name", "Climate ID", *_CANADA_HEADINGS
    )
    for at, id in enumerate(CANADA_IDS):
        for year, part in rain[at].groupby(rain.index.year):
            rows = _canada_rows(part, LON[at], LAT[at], NAMES[max(at, 1)], id)
            write(
                folder / f"en_climate_daily_BC_{id}_{year}_P1D.csv", [headings, *rows], "utf-8-sig"
            )
    return {"paths": folder / "*.csv"}, CANADA_IDS


def canada_in_french(folder, rain):
    headings = _quoted(
        *("Longitude (x)", "Latitude (y)", "Nom de la Station", "ID climatologique", "Date/Heure"),
        *(
            "Année",
            "Mois",
            "Jour",
            "Qualité des Données",
            "Pluie tot. (mm)",
            "Pluie tot. Indicateur",
        ),
        *("Précip. tot. (mm)", "Précip. tot. Indicateur"),
    )
    for at, id in enumerate(CANADA_IDS):
        place = (str(degrees[at]).replace(".", ",") for degrees in (LON, LAT))
        rows = _canada_rows(rain[at], *place, NAMES[at], id, mark=",")
        write(folder / f"fr_climat_quotidiennes_QC_{id}.csv", [headings, *rows], "utf-8-sig")
    return {"paths": folder / "*.csv"}, CANADA_IDS


def canada_with_a_preamble(folder, rain):
    for at, id in enumerate(CANADA_IDS):
        facts = {"Station Name": NAMES[at], "Province": "QUEBEC", "Latitude": LAT[at]}
        facts |= {
            "Longitude": LON[at],
            "Climate Identifier": id,
            "WMO Identifier": "",
            "TC Identifier": "YUL",
        }
        lines = [
            *(_quoted(*fact) for fact in facts.items()),
            "",
            '"Legend"',
            _quoted("A", "Accumulated"),
            "",
        ]
        write(
            folder / f"eng-daily-{at}.csv",
            [*lines, _quoted(*_CANADA_HEADINGS), *_canada_rows(rain[at])],
        )
    return {"paths": folder / "*.csv"}, CANADA_IDS


def canada_geomet(folder, rain):
    lines = [
        "x,y,STATION_NAME,CLIMATE_IDENTIFIER,ID,LOCAL_DATE,TOTAL_PRECIPITATION,TOTAL_PRECIPITATION_FLAG,TOTAL_RAIN"
    ]
    lines += [
        f'{LON[at]},{LAT[at]},"{NAMES[at]}",{id},{id}.{day:%Y.%m.%d},{day},{spelt(mm, "g")},,0'
        for at, id in enumerate(CANADA_IDS)
        for day, mm in rain[at].items()
    ]
    return {"paths": write(folder / "climate-daily.csv", lines)}, CANADA_IDS


def meteo_france(folder, rain):
    ids = ["01014002", "01027003", "01089001", "01414001"]
    lines = ["NUM_POSTE;NOM_USUEL;LAT;LON;ALTI;AAAAMMJJ;RR;QRR;TN;QTN"]
    lines += [
        f"{id};{NAMES[at]};{LAT[at]};{LON[at]};534;{day:%Y%m%d};{spelt(mm, '.1f')};{'019'[at % 3]};3;2"
        for at, id in enumerate(ids)
        for day, mm in rain[at].items()
    ]
    return {"paths": write(folder / "Q_01_previous-1950-2023_RR-T-Vent.csv", lines)}, ids


def funceme(folder, rain):
    """The first two gauges have one name, in two municipalities."""
    towns, names = ["Abaiara", "Aurora", "Crato", "Icó"], ["SEDE", "SEDE", "LAMEIRO", "ICO"]
    for at in rain:
        lines = [
            "Municipios;Postos;Latitude;Longitude;Anos;Meses;Total;"
            + ";".join(f"Dia{day}" for day in range(1, 32))
        ]
        for start, days in months(rain[at]):
            cells = ";".join("888.0" if mm is None else spelt(mm, ".1f", "999.0") for mm in days)
            lines.append(
                f"{towns[at]};{names[at]};{LAT[at]};{LON[at]};{start.year};{start.month};1.0;{cells}"
            )
        write(folder / f"{at}.txt", lines)
    return {"paths": folder / "*.txt"}, [
        f"{name} ({town})" for name, town in zip(names, towns, strict=True)
    ]


def hidroweb_lines(id, rows):
    """`rows` has each month's level of checking, its first day, its cells and their statuses."""
    days = [f"Chuva{day:02}" for day in range(1, 32)]
    yield from [
        "Sistema de Informações Hidrológicas",
        "",
        "NivelConsistencia: 1 = Bruto, 2 = Consistido",
        "",
    ]
    yield ";".join(
        [
            "EstacaoCodigo;NivelConsistencia;Data;TipoMedicaoChuvas;Maxima;Total",
            *days,
            *(f"{day}Status" for day in days),
        ]
    )
    for level, start, cells, statuses in rows:
        amounts = ["" if mm is None else spelt(mm, ".1f").replace(".", ",") for mm in cells]
        yield ";".join([f"{id};{level};{start:%d/%m/%Y};1;9,9;99,9", *amounts, *statuses, ""])


def hidroweb(folder, rain):
    ids = ["00339000", "00438021", "02243004", "02346001"]
    for at, id in enumerate(ids):
        rows = [(2, start, days, "1" * 31) for start, days in months(rain[at])][::-1]
        raw = (1, rows[0][1], [7.0] * 28 + [None] * 3, "1" * 31)
        write(folder / f"chuvas_C_{id}.csv", hidroweb_lines(int(id), [raw, *rows]), "latin1")
    return {"paths": folder / "chuvas_*.csv", "stations": plain_list(folder, ids)}, ids


WRITERS = [
    *(ghcn_dly, ghcn_by_station, ghcn_by_year, ghcn_access, ecad, ecad_archive, bom),
    *(dwd, dwd_historical_and_recent, knmi_stations, knmi_gauges),
    *(canada, canada_in_french, canada_with_a_preamble, canada_geomet),
    *(meteo_france, funceme, hidroweb),
]
