# Read a file as Arrow batches, and log the size of each. The sizes are not private.
providers:
  - include: provider.yaml
pipeline:
  type: chain
  transforms:
    - type: ReadTable
      config: {path: "{{ input }}", columns: [a, y]}
    - type: PyTransform
      config:
        constructor: __callable__
        kwargs:
          source: |
            import apache_beam as beam
            def sizes(batches):
                return batches | beam.Map(lambda batch: beam.Row(rows=batch.num_rows))
    - type: LogForTesting
