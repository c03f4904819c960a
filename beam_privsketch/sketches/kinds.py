"""Every kind, by the name that releases and the command line use."""

from beam_privsketch.sketches.base import Sketch
from beam_privsketch.sketches.countsketch import CountSketch
from beam_privsketch.sketches.gram import Gram
from beam_privsketch.sketches.jl import JL

KINDS: dict[str, type[Sketch]] = {sketch.kind: sketch for sketch in (Gram, JL, CountSketch)}
