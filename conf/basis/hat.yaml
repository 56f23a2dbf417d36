# Modified hat functions, with no points on the boundary. For high dimensions.
name: hat
level: 3
radius: 2.0
