"""Passive monitoring: what the well and the rock do between sweeps.

`processor.PassiveProcessor` runs every method on a stream, and `records` runs it on a whole record.

    comb and pressure   line_spectrum -> comb -> pressure
    casing and cement   conditioning -> slant_stack, onsets -> casing -> cement
    sudden events       glitches -> conditioning, sweep_removal -> interference -> triggers
                        -> arrivals -> phases, discrimination, picks -> measurement, first_look
                        -> sudden_events
    long episodes       long_duration -> long_duration_kinds, vespagram -> naming
    the catalogue       catalogue, multiplets -> events
    models              transfer, dispersion

Each threshold says where it comes from. "Chosen on synthetic records" means that it has no
derivation and no field measurement behind it: it works on the emulator and on the records that the
tests make. Treat such a value as a starting point at a real site.

References
----------
St-Onge, A. M. (2013). Four Phenomena Observed on Microseismic Data. Doctoral thesis, University of
Calgary. doi:10.11575/PRISM/26220
"""
