function mpc = grid
%GRID  An invented grid at 220 kV. Wind and a gas plant in the north supply a city in the south over two routes.

mpc.version = '2';
mpc.baseMVA = 100;

mpc.bus = [
%   bus  type   Pd  Qd  Gs  Bs  area  Vm  Va   kV  zone  Vmax  Vmin
      1     3   60  15   0   0     1   1   0  220     1   1.1   0.9
      2     1    0   0   0   0     1   1   0  220     1   1.1   0.9
      3     1   40  10   0   0     1   1   0  220     1   1.1   0.9
      4     2  300  60   0   0     1   1   0  220     1   1.1   0.9
      5     1   80  20   0   0     1   1   0  220     1   1.1   0.9
];

mpc.bus_name = {'North'; 'Coast'; 'Valley'; 'City'; 'Port'};

mpc.branch = [
%   from  to      r      x     b  rateA  rateB  rateC  tap  shift  status  angmin  angmax
       1   2  0.004  0.030  0.05    450      0      0    0      0       1    -360     360
       1   3  0.008  0.060  0.10    205      0      0    0      0       1    -360     360
       3   4  0.006  0.045  0.08    400      0      0    0      0       1    -360     360
       2   5  0.009  0.070  0.12    400      0      0    0      0       1    -360     360
       4   5  0.003  0.020  0.04    400      0      0    0      0       1    -360     360
];

mpc.gen = [
%   bus  Pg  Qg  Qmax  Qmin    Vg  mBase  status  Pmax  Pmin
      1   0   0   250  -250  1.03    100       1   500     0
      4   0   0   200  -200  1.02    100       1   300     0
];

mpc.gen_name = {'Gas plant'; 'Peaker'};

% Pounds per hour at P MW: A * P^2 + B * P
mpc.gencost = [
%   model  startup  shutdown  n     A    B  constant
        2        0         0  3  0.05   35         0
        2        0         0  3  0.20  170         0
];
