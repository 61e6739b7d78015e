# Rigol DSG800 signal generators; a DSG830 by default. No error queue, no *OPC?, and :LEV in place
# of :POW. Frequencies come back with a unit. Bit 2 of the power status only says that the ALC is
# warming up.
# Loads in the stock pyvisa-sim backend, which takes only the spellings under `q`.
# docs/simulation.md explains the keys that the coupled backend adds.
spec: "1.1"
resources:
  TCPIP::rigol-dsg800.invalid::INSTR: {device: rigol-dsg800}
  TCPIP::rigol-dsg800.invalid::5555::SOCKET: {device: rigol-dsg800}
devices:
  rigol-dsg800:
    eom:
      TCPIP INSTR: {q: "\n", r: "\n"}
      TCPIP SOCKET: {q: "\n", r: "\n"}
    error: {} # no queue: :SYST:ERR? is never answered
    dialogues:
      - {q: "*IDN?", r: "RIGOL TECHNOLOGIES,DSG830,DSG8A000000001,00.01.01"}
      - {q: "*RST", does: reset}
      - {q: ":SYST:PRES", scpi: ":SYSTem:PRESet", does: reset}
      - {q: "*CLS", does: clear}
      - {q: "*WAI", does: wait}
      - {q: ":STAT:QUES:POW:COND?", r: 4, scpi: ":STATus:QUEStionable:POWer:CONDition?",
         does: power_status}
    properties:
      frequency:
        {scpi: "[:SOURce]:FREQuency", default: 3e9, left: 1.2e9,
         getter: {q: ":FREQ?", r: "{:.2f}Hz"}, setter: {q: ":FREQ {}"},
         specs: {type: float, min: 9e3, max: 3e9}, unit: Hz, step: 0.01}
      level: # includes the offset
        {scpi: "[:SOURce]:LEVel", default: -110, left: 10, getter: {q: ":LEV?", r: "{:.2f}"},
         setter: {q: ":LEV {}"}, specs: {type: float, min: -110, max: 20}, unit: dBm, step: 0.01}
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
    coupled:
      kind: generator
      figures:
        {phase_noise: -103, settling_time: "10 ms", query_time: "3 ms", unlevelled_above: 13}
      quirks: [opc-returns-early, rigol-power-bits]
      variants:
        DSG815:
          replies: {"*IDN?": "Rigol Technologies,DSG815,DSG8A000000001,00.01.07."}
          properties:
            frequency: {specs: {max: 1.5e9}, default: 1.5e9}
        bare: # without the common commands that nobody has confirmed
          without: ["*RST", "*CLS", "*WAI"]
        one-command: # takes one command a message
          quirks: [one-command]
