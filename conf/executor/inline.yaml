# One run after another, in this process.
defaults: [auto, _self_]
name: inline
