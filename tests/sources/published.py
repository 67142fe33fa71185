"""Small files in the published layouts, with invented numbers."""

import io
import zipfile

FRED_MD = """\
sasdate,OUTPUT,S&P 500,S&P: indust
Transform:,5,2,7
1/1/1959,20.5,55.25,3
2/1/1959,21,54.5,4
3/1/1959,21.5,,
"""
FRED_QD = """\
sasdate,OUTPUT,RATE
factors,0,1
transform,5,2
3/1/1959,3000.5,2.5
6/1/1959,3100.25,3
"""
FRED_GRAPH = "observation_date,AAA10Y,XYZ1\n2020-01-01,1.5,\n2020-02-01,1.25,4\n"
FRENCH = """\
This file was created by CMPT_TOY_RETS using the 202003 CRSP database.
It contains value- and equal-weighted returns, for two portfolios, of toys.

Missing data are indicated by -99.99 or -999.


  Average Value Weighted Returns -- Monthly
,Toys ,Fun
202001,   1.10, -99.99
202002,  -2.30,   0.07


  Average Equal Weighted Returns -- Monthly
,Toys ,Fun
202001,   3.30,   -999
202002,   4.40,   5.50


  Average Equal Weighted Returns -- Annual
,Toys ,Fun
  2019,  12.00,  13.00


  Number of Firms in Portfolios
,Toys ,Fun
202001,     12,      0
202002,     13,      4


  For portfolios formed in June of year t
  Value Weight Average of Prior Returns Calculated as:
  Sum[ME(Mth) * Prior] / Sum[ME(Mth)]
,Toys ,Fun
202001,   0.25, -99.99
202002,   0.50,   0.75

Copyright 2020 Kenneth R. French
"""
SICCODES = """\
 1 Farms  Farming, and fishing
          0100-0199 Crops - 2 kinds
          0900-0999

 2 Toys   Toys
          3940-3949 Toys

 3 Other  Everything else
"""


def zipped(**members: str) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(f"{name}.txt" if name.startswith("Sic") else f"{name}.csv", text)
    return buffer.getvalue()
