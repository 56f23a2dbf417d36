"""The Newton method: a fit of u, an estimate that forgives the fit's errors, and a measurement of what is left.

Take any function v with w = sigma^T grad v, and linearise the driver around it: a = f_y, theta = f_z and
s = f - a v - theta.w. Let X have the extra drift sigma theta, and D = exp(int a dt). Then

    u(0, x0) = E[R] + E int D rho dt,        R = D_T g(X_T) + int D s dt - int D w.dW,
    rho = f(u, z) - f(v, w) - a (u - v) - theta.(z - w).

rho is of second order in the error of v, and the variance of R is too.

    learning   regresses R on an adaptive sparse grid to get the next v: a Newton step
    levels     samples E[R] on three coupled time grids, and measures the bias of the time step
    probe      measures the integral of rho by nested simulation, with no use of the grid
    control    spends work on whichever error is in the way
"""
