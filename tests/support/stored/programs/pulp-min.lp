\* sawmill *\
Minimize
OBJ: - 3 oak - 2 pine + stock
Subject To
_dummy: __dummy = 0
18:00: __dummy <= 0
_C1: - oak + stock >= -3
_C2: - oak + stock <= 1
feeder_3_: oak - pine + stock <= 0
hours: oak + pine <= 6
rail_wagons: oak + 2 pine <= 0
Bounds
 oak <= 4
 -2 <= pine <= 5
 stock free
End
