# Each method runs at a few sizes. Direct and Picard have each problem's presets, and the others nothing of its own.
description: Error against time for every method, on three equations of the catalogue and three with no symmetry.
report:
  figures: [shootout]
sweep:
  problem: [quadratic, hjb, allen_cahn, random_basket, random_control, random_waves]
  seed: range(3)

cases:
  - {method: direct, sweep: {method.samples: [2000, 20000, 100000]}}
  - {method: picard, sweep: {method.samples: [2000, 20000]}}
  - {method: newton, sweep: {method.rtol: [2.0e-2, 2.0e-3, 1.0e-3, 2.0e-4, 1.0e-4]}}
  - {method: deep_bsde, set: {method.width: 32, method.steps: 10, method.iterations: 200}}
  - {method: deep_bsde, set: {method.width: 32, method.steps: 20, method.iterations: 800}}
  - {method: deep_bsde, set: {method.width: 32, method.steps: 50, method.iterations: 2000}}
  - {method: dbdp1, set: {method.width: 32, method.steps: 8, method.iterations: 30}}
  - {method: dbdp1, set: {method.width: 32, method.steps: 50}}
  - {method: dbdp2, set: {method.width: 32, method.steps: 8, method.iterations: 30}}
  - {method: dbdp2, set: {method.width: 32, method.steps: 50}}
  - {method: mlp, sweep: {method.rtol: [4.0e-2, 2.0e-2]}, set: {method.max_work: 0.5}}
  - {method: mlp, sweep: {method.rtol: [4.0e-3, 2.0e-3]}, set: {method.max_work: 3.0}}
  - {method: mlp, set: {method.rtol: 1.0e-3, method.max_work: 6.0, method.width: 24}}
  - {method: mlp, set: {method.rtol: 2.0e-4, method.max_work: 12.0}}
