# Rigol DSG3000 signal generators; a DSG3060 by default. No error queue, no *OPC?, and :LEV in place
# of :POW. Frequencies come back as '3.000 000 000 00GHz'.
# Loads in the stock pyvisa-sim backend, which takes only the spellings under `q`.
# docs/simulation.md explains the keys that the coupled backend adds.
spec: "1.1"
resources:
  TCPIP::rigol-dsg3000.invalid::INSTR: {device: rigol-dsg3000}
  TCPIP::rigol-dsg3000.invalid::5555::SOCKET: {device: rigol-dsg3000}
devices:
  rigol-dsg3000:
    eom:
      TCPIP INSTR: {q: "\n", r: "\n"}
      TCPIP SOCKET: {q: "\n", r: "\n"}
    error: {} # no queue: :SYST:ERR? is never answered
    dialogues:
      - {q: "*IDN?", r: "Rigol Technologies,DSG3060,DSG3A000000001,00.01.06"}
      - {q: "*RST", does: reset}
      - {q: ":SYST:PRES", scpi: ":SYSTem:PRESet", does: reset}
      - {q: "*CLS", does: clear}
      - {q: "*WAI", does: wait}
      - {q: ":STAT:QUES:FREQ:COND?", r: 0, scpi: ":STATus:QUEStionable:FREQuency:CONDition?"}
    properties:
      frequency:
        {scpi: "[:SOURce]:FREQuency", default: 6e9, left: 1.2e9,
         getter: {q: ":FREQ?", r: "{:.2f}Hz"}, setter: {q: ":FREQ {}"},
         specs: {type: float, min: 9e3, max: 6e9}, unit: Hz, step: 0.01, traits: [grouped]}
      level: # includes the offset
        {scpi: "[:SOURce]:LEVel", default: -130, left: 10, getter: {q: ":LEV?", r: "{:.2f}"},
         setter: {q: ":LEV {}"}, specs: {type: float, min: -130, max: 20}, unit: dBm, step: 0.01}
      output:
        {scpi: ":OUTPut[:STATe]", default: 0, getter: {q: ":OUTP?", r: "{}"},
         setter: {q: ":OUTP {}"}, specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      modulation:
        {scpi: "[:SOURce]:MODulation:STATe", default: 0, left: 1,
         getter: {q: ":MOD:STAT?", r: "{}"}, setter: {q: ":MOD:STAT {}"},
         specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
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
        {scpi: "[:SOURce]:LEVel:OFFSet", default: 0, left: -6,
         getter: {q: ":LEV:OFFS?", r: "{:.2f}"}, setter: {q: ":LEV:OFFS {}"},
         specs: {type: float, min: -200, max: 200}, unit: dB}
      alc:
        {scpi: "[:SOURce]:LEVel:ALC:MODE", default: AUTO, getter: {q: ":LEV:ALC:MODE?", r: "{}"},
         setter: {q: ":LEV:ALC:MODE {}"}, specs: {type: str, valid: [AUTO, "ON", "OFF"]},
         choices: {AUTO: "on", "ON": "on", "OFF": none}}
      attenuator_mode:
        {scpi: "[:SOURce]:LEVel:ATTenuation:MODE", default: AUTO,
         getter: {q: ":LEV:ATT:MODE?", r: "{}"}, setter: {q: ":LEV:ATT:MODE {}"},
         specs: {type: str, valid: [AUTO, FIX]}, choices: {AUTO: none, FIXed: none}}
      limit:
        {scpi: "[:SOURce]:LEVel:LIMit", default: 27, getter: {q: ":LEV:LIM?", r: "{:.2f}"},
         setter: {q: ":LEV:LIM {}"}, specs: {type: float, min: -130, max: 27}, unit: dBm,
         traits: [kept]}
    coupled:
      kind: generator
      figures:
        {phase_noise: -103, settling_time: "10 ms", query_time: "3 ms", unlevelled_above: 13}
      quirks: [opc-returns-early]
      variants:
        DSG3136B: # answers with plain numbers
          replies: {"*IDN?": "Rigol Technologies,DSG3136B,DSG3G000000001,00.01.02"}
          properties:
            frequency: {specs: {max: 1.36e10}, traits: [], getter: {r: "{:.2f}"}}
            level: {specs: {max: 27}}
        bare: # without the common commands that nobody has confirmed
          without: ["*RST", "*CLS", "*WAI"]
        one-command: # takes one command a message
          quirks: [one-command]
