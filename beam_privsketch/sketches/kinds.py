"""Every kind, by the name that releases and the command line use."""

from beam_privsketch.sketches.base import Sketch
from beam_privsketch.sketches.countsketch import CountSketch
from beam_privsketch.sketches.gram import Gram
from beam_privsketch.sketches.jl import JL
from beam_privsketch.sketches.l1_levels import L1Levels
from beam_privsketch.sketches.l1_strata import L1Strata
from beam_privsketch.sketches.race import Race

KINDS: dict[str, type[Sketch]] = {
    sketch.kind: sketch for sketch in (Gram, JL, CountSketch, L1Levels, L1Strata, Race)
}
