"""The five papers' closed forms and approximations, in each paper's own letters, with misprints corrected.

They share no code with the simulators, so they serve to check them. docs/models/ lists the corrections.

    sis     SIS with a smooth ramp in transmission
    delay   delay SIR with partial isolation, and with waning immunity
    seirs   SEIRS without immunity, with identification and isolation
    relay   SIR with births and deaths, under a relay between two transmission rates
    sirdi   SIR with deaths and constant isolation, and the reproduction index
"""
