# Rotate a table into blocks for coded regression. This is not differential privacy.
providers:
  - include: provider.yaml
pipeline:
  type: chain
  transforms:
    - type: CodedEncode
      config: {path: "{{ input }}", output: "{{ output }}", columns: [a, b], target: y, blocks: 4}
