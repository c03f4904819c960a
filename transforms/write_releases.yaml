# Publish a RACE sketch of rows that come from one of Beam's own transforms.
providers:
  - include: provider.yaml
pipeline:
  type: chain
  transforms:
    - type: Create
      config:
        elements: [{age: 31}, {age: 45}, {age: 52}]
    - type: PrivateSketch
      config: {sketch: race, bandwidth: 10, epsilon: 1, delta: 0}
    - type: WriteReleases
      config: {path: "{{ output }}"}
