"""The Newton method: a fit of u, an estimate that forgives the fit's errors, and a measurement of what is left.

Take any function v with w = sigma^T grad v, and linearise the driver around it: a = f_y, theta = f_z and
s = f - a v - theta.w. Let X have the extra drift sigma theta, and D = exp(int a dt). Then

    u(0, x0) = E[R] + E int D rho dt,        R = D_T g(X_T) + int D s dt - int D w.dW,
    rho = f(u, z) - f(v, w) - a (u - v) - theta.(z - w).

rho is of second order in the error of v, and the variance of R is too.

    survey     looks at the equation on plain paths
    fit        finds v: from one-dimensional profiles, and by Newton steps that regress on an adaptive sparse grid
    measure    samples E[R] on nested time grids, and bounds or probes the integral of rho
    market     spends the budget on the best of the offers that `estimate` and `control` make
"""
