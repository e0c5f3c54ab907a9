\ File written by HiGHS .lp file handler
min
 obj: -3 oak -2 pine +1 stock + [ +2 oak * oak +2 oak * pine +4 pine * pine  ]/2  -7
st
 storelo: -1 oak +1 stock >= -3
 storeup: -1 oak +1 stock <= +1
 hours: +1 oak +1 pine <= +6
 rail_wagons: +1 oak +2 pine <= +0
 feeder(3)lo: +1 oak -1 pine +1 stock >= +0
 feeder(3)up: +1 oak -1 pine +1 stock <= +1
bounds
 oak <= 4
 -2 <= pine <= 5
 stock free
end
