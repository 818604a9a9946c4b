function mpc = ieee9
%IEEE9  The IEEE (WSCC) 9-bus system as used by Sayfutdinov et al.
%   A ring of six 345 kV lines feeds 315 MW at buses 5, 7 and 9. Buses 1 and 2 hold the thermal units of the paper's
%   Table III. Bus 3 has no unit here, because the study puts its 100 MW wind farm there.

mpc.version = '2';
mpc.baseMVA = 100;

mpc.bus = [
%   bus  type   Pd   Qd  Gs  Bs  area  Vm  Va   kV  zone  Vmax  Vmin
      1     3    0    0   0   0     1   1   0  345     1   1.1   0.9   % G1
      2     2    0    0   0   0     1   1   0  345     1   1.1   0.9   % G2
      3     1    0    0   0   0     1   1   0  345     1   1.1   0.9   % wind farm
      4     1    0    0   0   0     1   1   0  345     1   1.1   0.9
      5     1   90   30   0   0     1   1   0  345     1   1.1   0.9
      6     1    0    0   0   0     1   1   0  345     1   1.1   0.9
      7     1  100   35   0   0     1   1   0  345     1   1.1   0.9
      8     1    0    0   0   0     1   1   0  345     1   1.1   0.9
      9     1  125   50   0   0     1   1   0  345     1   1.1   0.9
];

mpc.branch = [
%   from  to       r       x      b  rateA  rateB  rateC  tap  shift  status  angmin  angmax
%   Step-up transformers
       1   4  0       0.0576  0        250      0      0    0      0       1    -360     360
       2   8  0       0.0625  0        250      0      0    0      0       1    -360     360
       3   6  0       0.0586  0        300      0      0    0      0       1    -360     360
%   The ring
       4   5  0.0170  0.0920  0.158    250      0      0    0      0       1    -360     360
       5   6  0.0390  0.1700  0.358    150      0      0    0      0       1    -360     360
       6   7  0.0119  0.1008  0.209    150      0      0    0      0       1    -360     360
       7   8  0.0085  0.0720  0.149    250      0      0    0      0       1    -360     360
       8   9  0.0320  0.1610  0.306    250      0      0    0      0       1    -360     360
       9   4  0.0100  0.0850  0.176    250      0      0    0      0       1    -360     360
];

mpc.gen = [
%   bus  Pg  Qg  Qmax  Qmin  Vg  mBase  status  Pmax  Pmin
      1   0   0   300  -300   1    100       1   250     0
      2   0   0   300  -300   1    100       1   300     0
];

mpc.gen_name = {'G1'; 'G2'};

% Pounds per hour at P MW: A * P^2 + B * P. The paper's equation (22) prints a minus before B; it is a cost here.
mpc.gencost = [
%   model  startup  shutdown  n     A    B  constant
        2        0         0  3  0.60  5.0         0
        2        0         0  3  0.25  1.2         0
];
