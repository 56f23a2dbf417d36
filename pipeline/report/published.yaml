# Figures printed in Chassagneux, Chen, Frikha and Zhou, "A learning scheme by sparse grids and Picard
# approximations for semilinear parabolic PDEs". Each is a single run, with the catalogue's default
# constants but for `dim`. A list is [y0, low, high], with the 95% interval that the paper gives.
# `mse` is the mean squared error of u(0, .) after each Picard iteration.
periodic:
  3: {mse: [0.0286, 0.0247, 0.0219, 0.0207, 0.0201]}

quadratic:
  5: {picard: 1.1046}
  25: {picard: 2.5481}

financial:
  2: {direct: [4.3332, 4.2921, 4.3743], deep_bsde: [4.3516, 4.3420, 4.3612]}
  4: {direct: [7.0960, 7.0432, 7.1487], picard: 7.1695, deep_bsde: [7.1130, 7.0649, 7.1611]}
  5: {direct: [8.0966, 8.0226, 8.1705], deep_bsde: [8.1010, 8.0747, 8.1273]}
  10: {direct: [10.9865, 10.9224, 11.0506], deep_bsde: [10.9216, 10.8944, 10.9489]}
  15: {direct: [11.848, 11.7853, 11.9107], deep_bsde: [11.8226, 11.7750, 11.8702]}
  20: {direct: [11.8674, 11.7962, 11.9387], picard: 12.1386, deep_bsde: [11.9508, 11.8965, 12.0051]}
  25: {direct: [11.7801, 11.6467, 11.9135], deep_bsde: [11.6416, 11.5316, 11.7517]}

# .nan stands for the paper's "NC": the scheme did not converge.
challenging:
  1: {direct: 1.3790, picard: 1.3825, dbdp1: 1.3720, dbdp2: 1.3736, deep_bsde: 1.3724}
  2: {direct: 0.5795, picard: 0.5794, dbdp1: 0.5715, dbdp2: 0.5708, deep_bsde: 0.5715}
  5: {direct: 0.8734, picard: 0.8606, dbdp1: 0.8666, dbdp2: 0.8365, deep_bsde: .nan}
  8: {direct: [1.1745, 1.1611, 1.1881], picard: 1.1801, dbdp1: 1.1694, dbdp2: 1.0758, deep_bsde: .nan}
  10: {direct: -0.2439, picard: -0.2594, dbdp1: -0.3105, dbdp2: -0.3961, deep_bsde: .nan}

# The 95% intervals of Becker, Cheridito and Jentzen, "Deep optimal stopping" (2019), as [low, high]. They were read
# second-hand, where other projects quote them. A name may be followed by the constants that are not the defaults.
max_call:
  2: {deep_stopping: [13.880, 13.910]}
  5: {deep_stopping: [26.138, 26.174]}
  10: {deep_stopping: [38.300, 38.367]}
  20: {deep_stopping: [51.549, 51.803]}
  50: {deep_stopping: [69.560, 69.945]}
  100: {deep_stopping: [83.357, 83.862]}
  200: {deep_stopping: [97.381, 97.889]}
  500: {deep_stopping: [116.210, 116.685]}

"max_call {symmetric: false}":
  2: {deep_stopping: [19.772, 19.829]}
  5: {deep_stopping: [37.940, 38.014]}
  10: {deep_stopping: [104.603, 104.864]}
  20: {deep_stopping: [149.480, 150.053]}
  50: {deep_stopping: [227.247, 228.605]}
