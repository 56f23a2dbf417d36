# Always on Ray.
defaults: [auto, _self_]
name: ray
