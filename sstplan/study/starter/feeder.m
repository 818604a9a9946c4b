function mpc = feeder
%FEEDER  An invented rural feeder at 20 kV, with 3 MW of demand at its peak.

mpc.version = '2';
mpc.baseMVA = 10;

mpc.bus = [
%   bus  type   Pd    Qd  Gs  Bs  area  Vm  Va  kV  zone  Vmax  Vmin
      1     3    0     0   0   0     1   1   0  20     1  1.05  0.95
      2     1  1.2  0.35   0   0     1   1   0  20     1  1.05  0.95
      3     1  0.4  0.12   0   0     1   1   0  20     1  1.05  0.95
      4     1  0.7  0.20   0   0     1   1   0  20     1  1.05  0.95
      5     1    0     0   0   0     1   1   0  20     1  1.05  0.95
      6     1  0.5  0.15   0   0     1   1   0  20     1  1.05  0.95
      7     1  0.2  0.06   0   0     1   1   0  20     1  1.05  0.95
];

mpc.bus_name = {'Substation'; 'Town'; 'Crossroads'; 'Village'; 'Solar park'; 'Sawmill'; 'Farms'};

mpc.branch = [
%   from  to      r      x  b  rateA  rateB  rateC  tap  shift  status  angmin  angmax
       1   2  0.025  0.030  0      6      0      0    0      0       1    -360     360
       2   3  0.040  0.035  0      6      0      0    0      0       1    -360     360
       3   4  0.050  0.040  0      6      0      0    0      0       1    -360     360
       4   5  0.060  0.040  0      6      0      0    0      0       1    -360     360
       3   6  0.040  0.025  0      3      0      0    0      0       1    -360     360
       6   7  0.060  0.030  0      3      0      0    0      0       1    -360     360
];

% The substation, which holds the voltage. The study puts a market in its place.
mpc.gen = [
%   bus  Pg  Qg  Qmax  Qmin    Vg  mBase  status  Pmax  Pmin
      1   0   0    10   -10  1.02     10       1    10     0
];
