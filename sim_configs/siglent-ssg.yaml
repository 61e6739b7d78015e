# Siglent SSG signal generators; an SSG3032X by default. No error queue and no status; it clamps
# silently, and *OPC? answers before the output has settled.
# Loads in the stock pyvisa-sim backend, which takes only the spellings under `q`.
# docs/simulation.md explains the keys that the coupled backend adds.
spec: "1.1"
resources:
  TCPIP::siglent-ssg.invalid::INSTR: {device: siglent-ssg}
  TCPIP::siglent-ssg.invalid::5025::SOCKET: {device: siglent-ssg}
devices:
  siglent-ssg:
    eom:
      TCPIP INSTR: {q: "\n", r: "\n"}
      TCPIP SOCKET: {q: "\n", r: "\n"}
    error: {} # no queue: :SYST:ERR? is never answered
    dialogues:
      - {q: "*IDN?", r: "Siglent Technologies,SSG3032X,SSG3XA00000001, 03.01.16r2"}
      - {q: "*RST", does: reset}
      - {q: ":SYST:PRES", scpi: ":SYSTem:PRESet", does: reset}
      - {q: "*CLS", does: clear}
      - {q: "*WAI", does: wait}
      - {q: "*OPC?", r: 1, does: complete}
    properties:
      frequency:
        {scpi: "[:SOURce]:FREQuency", default: 3.2e9, left: 2e9,
         getter: {q: ":FREQ?", r: "{:.15g}"}, setter: {q: ":FREQ {}"},
         specs: {type: float, min: 9e3, max: 3.2e9}, unit: Hz, step: 0.01}
      level:
        {scpi: "[:SOURce]:POWer", default: -110, left: 10, getter: {q: ":POW?", r: "{:.15g}"},
         setter: {q: ":POW {}"}, specs: {type: float, min: -110, max: 20}, unit: dBm, step: 0.01}
      output:
        {scpi: ":OUTPut[:STATe]", default: 0, getter: {q: ":OUTP?", r: "{}"},
         setter: {q: ":OUTP {}"}, specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      modulation:
        {scpi: "[:SOURce]:MODulation", default: 0, left: 1, getter: {q: ":MOD?", r: "{}"},
         setter: {q: ":MOD {}"}, specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      sweep:
        {scpi: "[:SOURce]:SWEep:STATe", default: "OFF", left: FREQ,
         getter: {q: ":SWE:STAT?", r: "{}"}, setter: {q: ":SWE:STAT {}"},
         specs: {type: str, valid: ["OFF", FREQ, LEV]},
         choices: {"OFF": none, FREQuency: "on", LEVel: none}}
      unit:
        {scpi: ":UNIT:POWer", default: DBM, getter: {q: ":UNIT:POW?", r: "{}"},
         setter: {q: ":UNIT:POW {}"}, specs: {type: str, valid: [DBM, DBUV, DBMV]},
         choices: {DBM: dBm, DBUV: dBuV, DBMV: dBmV}}
      level_offset:
        {scpi: "[:SOURce]:POWer:OFFSet", default: 0, left: -6,
         getter: {q: ":POW:OFFS?", r: "{:.15g}"}, setter: {q: ":POW:OFFS {}"},
         specs: {type: float, min: -100, max: 100}, unit: dB}
      frequency_offset:
        {scpi: "[:SOURce]:FREQuency:OFFSet", default: 0, getter: {q: ":FREQ:OFFS?", r: "{:.15g}"},
         setter: {q: ":FREQ:OFFS {}"}, specs: {type: float, min: -2e11, max: 2e11}, unit: Hz}
      alc:
        {scpi: "[:SOURce]:POWer:ALC", default: AUTO, left: "OFF", getter: {q: ":POW:ALC?", r: "{}"},
         setter: {q: ":POW:ALC {}"}, specs: {type: str, valid: [AUTO, "ON", "OFF"]},
         choices: {AUTO: "on", "ON": "on", "OFF": none}}
    coupled:
      kind: generator
      figures:
        {phase_noise: -108, settling_time: "8 ms", query_time: "3 ms", unlevelled_above: 13}
      quirks: [opc-returns-early]
      variants:
        SSG3021X:
          replies: {"*IDN?": "Siglent Technologies,SSG3021X,SSG3XA00000001, 03.01.16r2"}
          properties:
            frequency: {specs: {max: 2.1e9}, default: 2.1e9}
        SSG5060X:
          replies: {"*IDN?": "Siglent Technologies,SSG5060X,SSG5XA00000001, 2.1.2.4.1"}
          properties:
            frequency: {specs: {max: 6e9}}
            level: {specs: {min: -140, max: 26}}
          figures: {phase_noise: -118, unlevelled_above: 20}
        SSG5085A:
          replies: {"*IDN?": "Siglent Technologies,SSG5085A,SSG5AA00000001, 1.0.0.2.6"}
          properties:
            frequency: {specs: {max: 2e10}}
        bare: # without the common commands that nobody has confirmed
          without: ["*RST", "*CLS", "*WAI", "*OPC?"]
        one-command: # takes one command a message
          quirks: [one-command]
        slow-preset: # drops what it is sent during a preset
          figures: {preset_time: "0.4 s"}
