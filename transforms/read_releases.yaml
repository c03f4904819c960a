# Fit each release in a store, and log its coefficients.
providers:
  - include: provider.yaml
pipeline:
  type: chain
  transforms:
    - type: ReadReleases
      config: {path: "{{ input }}"}
    - type: PyTransform
      config:
        constructor: __callable__
        kwargs:
          source: |
            import apache_beam as beam
            import beam_privsketch as ps
            def fits(releases):
                return releases | beam.Map(lambda made: beam.Row(coef=ps.least_squares(made).coef_.tolist()))
    - type: LogForTesting
