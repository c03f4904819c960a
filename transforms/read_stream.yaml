# Keep the last 30 days of a stream of JSON messages, refreshed every hour.
providers:
  - include: provider.yaml
pipeline:
  type: chain
  transforms:
    - type: ReadStream
      config: {address: "{{ input }}"}
    - type: PrivateSlidingWindow
      config:
        epsilon: 1
        window: 30d
        pane: 1h
        start: "2024-03-01"
        columns: [a, b]
        norm_bound: 4
        store: "{{ output }}"
