# Append a store's releases to a BigQuery table.
providers:
  - include: provider.yaml
pipeline:
  type: chain
  transforms:
    - type: ReadReleases
      config: {path: "{{ input }}"}
    - type: SendReleases
      config: {address: "{{ output }}"}
