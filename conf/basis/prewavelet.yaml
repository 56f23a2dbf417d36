# Pre-wavelets with boundary. Better conditioned than hats, and far more numerous.
name: prewavelet
level: 3
radius: 2.0
