# Sketch a file for least squares, with no bounds given.
providers:
  - include: provider.yaml
pipeline:
  type: chain
  transforms:
    - type: ReadTable
      config: {path: "{{ input }}"}
    - type: PrivateSketch
      config: {sketch: gram, epsilon: 1, delta: 1e-6, columns: [a, b], target: y}
    - type: WriteReleases
      config: {path: "{{ output }}"}
