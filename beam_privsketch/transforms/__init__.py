"""PTransforms, CombineFns, stateful DoFns and coders: the only code that imports Beam."""
