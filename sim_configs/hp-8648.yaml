# HP 8648 signal generators; an 8648C by default. It has steps of 10 Hz and 0.1 dB, and no frequency
# mode, modulation master switch, offset or ALC command. A trip switches the output off, and
# switching it on again resets the protection.
# Loads in the stock pyvisa-sim backend, which takes only the spellings under `q`.
# docs/simulation.md explains the keys that the coupled backend adds.
spec: "1.1"
resources:
  TCPIP::hp-8648.invalid::INSTR: {device: hp-8648}
  TCPIP::hp-8648.invalid::5025::SOCKET: {device: hp-8648}
devices:
  hp-8648:
    eom:
      TCPIP INSTR: {q: "\n", r: "\n"}
      TCPIP SOCKET: {q: "\n", r: "\n"}
    error:
      status_register:
        - {q: "*ESR?", command_error: 32}
      error_queue:
        - q: ":SYST:ERR?"
          scpi: ":SYSTem:ERRor[:NEXT]?"
          default: '+0,"No error; "'
          command_error: '-113,"Undefined header"'
          parameter: '-108,"Parameter not allowed"'
          range: '-222,"Data out of range;value clipped to limit."'
          conflict: '-221,"Settings conflict"'
          missing: '-241,"Hardware missing"'
          interrupted: '-410,"Query INTERRUPTED"'
    dialogues:
      - {q: "*IDN?", r: "Hewlett-Packard, 8648C, 0000U00001, B.04.08"}
      - {q: "*OPT?", r: "0,0,0,0,0,0,"}
      - {q: "*RST", does: reset}
      - {q: "*CLS", does: clear}
      - {q: "*WAI", does: wait}
      - {q: "*OPC?", r: +1, does: complete}
      - {q: ":STAT:QUES:POW:COND?", r: 0, scpi: ":STATus:QUEStionable:POWer:CONDition?",
         does: power_status}
      - {q: ":STAT:QUES:COND?", r: 0, scpi: ":STATus:QUEStionable:CONDition?", does: questionable}
      - {q: "*OPC", does: flag_completion}
      - {q: "*STB?", r: 0, does: status_byte}
      - {q: "*TST?", r: 0}
    properties:
      frequency:
        {scpi: "[:SOURce]:FREQuency[:CW|FIXed]", default: 1e8, left: 4.5e8,
         getter: {q: ":FREQ?", r: "{:+.14E}"}, setter: {q: ":FREQ {}"},
         specs: {type: float, min: 9e3, max: 3.2e9}, unit: Hz, step: 10}
      level:
        {scpi: "[:SOURce]:POWer[:LEVel][:IMMediate][:AMPLitude]", default: -136, left: 10,
         getter: {q: ":POW?", r: "{:+.8E}"}, setter: {q: ":POW {}"},
         specs: {type: float, min: -136, max: 14.5}, unit: dBm, step: 0.1}
      output:
        {scpi: ":OUTPut[:STATe]", default: 0, getter: {q: ":OUTP?", r: "{}"},
         setter: {q: ":OUTP {}"}, specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      fm:
        {scpi: "[:SOURce]:FM#:STATe", default: 0, left: 1, getter: {q: ":FM:STAT?", r: "{}"},
         setter: {q: ":FM:STAT {}"}, specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      am:
        {scpi: "[:SOURce]:AM#:STATe", default: 0, getter: {q: ":AM:STAT?", r: "{}"},
         setter: {q: ":AM:STAT {}"}, specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      pm:
        {scpi: "[:SOURce]:PM:STATe", default: 0, getter: {q: ":PM:STAT?", r: "{}"},
         setter: {q: ":PM:STAT {}"}, specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      level_reference:
        {scpi: "[:SOURce]:POWer:REFerence:STATe", default: 0, left: 1,
         getter: {q: ":POW:REF:STAT?", r: "{}"}, setter: {q: ":POW:REF:STAT {}"},
         specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      frequency_reference:
        {scpi: "[:SOURce]:FREQuency:REFerence:STATe", default: 0,
         getter: {q: ":FREQ:REF:STAT?", r: "{}"}, setter: {q: ":FREQ:REF:STAT {}"},
         specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      attenuator_auto:
        {scpi: "[:SOURce]:POWer:ATTenuation:AUTO", default: 1,
         getter: {q: ":POW:ATT:AUTO?", r: "{}"}, setter: {q: ":POW:ATT:AUTO {}"},
         specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      event_enable:
        {scpi: "*ESE", default: 0, getter: {q: "*ESE?", r: "{:.0f}"}, setter: {q: "*ESE {}"},
         specs: {type: float, min: 0, max: 255}, step: 1, traits: [kept]}
      service_enable:
        {scpi: "*SRE", default: 0, getter: {q: "*SRE?", r: "{:.0f}"}, setter: {q: "*SRE {}"},
         specs: {type: float, min: 0, max: 255}, step: 1, traits: [kept]}
      reference_level: # levels are relative to this while level_reference is on
        {scpi: "[:SOURce]:POWer:REFerence", default: 0, left: 4,
         getter: {q: ":POW:REF?", r: "{:+.8E}"}, setter: {q: ":POW:REF {}"},
         specs: {type: float, min: -136, max: 20}, unit: dBm}
    coupled:
      kind: generator
      figures:
        {phase_noise: -110, settling_time: "100 ms", query_time: "10 ms", unlevelled_above: 13}
      quirks: [three-digit-exponents, signed-integers, on-clears-trip]
      variants:
        8648A:
          replies: {"*IDN?": "Hewlett-Packard, 8648A, 0000U00001, B.04.08"}
          properties:
            frequency: {specs: {min: 1e5, max: 1e9}}
        no-status: # does not answer for its power status
          without: [":STAT:QUES:POW:COND?"]
