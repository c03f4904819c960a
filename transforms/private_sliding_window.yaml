# Release the last two days, once a day.
providers:
  - include: provider.yaml
pipeline:
  type: chain
  transforms:
    - type: ReadTable
      config: {path: "{{ input }}"}
    - type: PrivateSlidingWindow
      config:
        epsilon: 1
        time: time
        window: 2d
        pane: 1d
        start: "2024-03-01"
        end: "2024-03-05"
        columns: [a, b]
        target: y
        bounds: {a: [-5, 5], b: [-5, 5], y: [-2e1, 2e1]}
        store: "{{ output }}"
