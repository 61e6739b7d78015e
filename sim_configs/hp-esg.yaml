# HP ESG-A and ESG-D signal generators; an ESG-D4000B by default. The identity gives the family's
# name, not the model number, and the options do not give the range.
# Loads in the stock pyvisa-sim backend, which takes only the spellings under `q`.
# docs/simulation.md explains the keys that the coupled backend adds.
spec: "1.1"
resources:
  TCPIP::hp-esg.invalid::INSTR: {device: hp-esg}
  TCPIP::hp-esg.invalid::5025::SOCKET: {device: hp-esg}
devices:
  hp-esg:
    eom:
      TCPIP INSTR: {q: "\n", r: "\n"}
      TCPIP SOCKET: {q: "\n", r: "\n"}
    error:
      status_register:
        - {q: "*ESR?", command_error: 32}
      error_queue:
        - q: ":SYST:ERR?"
          scpi: ":SYSTem:ERRor[:NEXT]?"
          default: '+0,"No error"'
          command_error: '-113,"Undefined header"'
          parameter: '-108,"Parameter not allowed"'
          range: '-222,"Data out of range;value clipped to limit."'
          conflict: '-221,"Settings conflict"'
          missing: '-241,"Hardware missing"'
          interrupted: '-410,"Query INTERRUPTED"'
    dialogues:
      - {q: "*IDN?", r: "Hewlett-Packard, ESG-D4000B, US00000001, B.03.86"}
      - {q: "*OPT?", r: "1E5,UN8"}
      - {q: "*RST", does: reset}
      - {q: ":SYST:PRES", scpi: ":SYSTem:PRESet", does: reset}
      - {q: "*CLS", does: clear}
      - {q: "*WAI", does: wait}
      - {q: "*OPC?", r: +1, does: complete}
      - {q: ":ROSC:SOUR?", r: INT, scpi: "[:SOURce]:ROSCillator:SOURce?"}
      - {q: ":STAT:QUES:POW:COND?", r: 0, scpi: ":STATus:QUEStionable:POWer:CONDition?",
         does: power_status}
      - {q: ":STAT:QUES:COND?", r: 0, scpi: ":STATus:QUEStionable:CONDition?", does: questionable}
      - {q: ":OUTP:PROT:CLE", scpi: ":OUTPut:PROTection:CLEar", does: clear_trip}
      - {q: "*OPC", does: flag_completion}
      - {q: "*STB?", r: 0, does: status_byte}
      - {q: "*TST?", r: 0}
    properties:
      frequency:
        {scpi: "[:SOURce]:FREQuency[:CW|FIXed]", default: 4e9, left: 4.5e8,
         getter: {q: ":FREQ?", r: "{:+.13E}"}, setter: {q: ":FREQ {}"},
         specs: {type: float, min: 2.5e5, max: 4e9}, unit: Hz, step: 0.01, traits: [limits]}
      level:
        {scpi: "[:SOURce]:POWer[:LEVel][:IMMediate][:AMPLitude]", default: -136, left: 10,
         getter: {q: ":POW?", r: "{:+.8E}"}, setter: {q: ":POW {}"},
         specs: {type: float, min: -136, max: 20}, unit: dBm, step: 0.02, traits: [limits]}
      output:
        {scpi: ":OUTPut[:STATe]", default: 0, getter: {q: ":OUTP?", r: "{}"},
         setter: {q: ":OUTP {}"}, specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      modulation: # the master switch, on after a reset
        {scpi: ":OUTPut:MODulation[:STATe]", default: 1, getter: {q: ":OUTP:MOD?", r: "{}"},
         setter: {q: ":OUTP:MOD {}"}, specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      fm:
        {scpi: "[:SOURce]:FM#:STATe", default: 0, left: 1, getter: {q: ":FM:STAT?", r: "{}"},
         setter: {q: ":FM:STAT {}"}, specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      am:
        {scpi: "[:SOURce]:AM#:STATe", default: 0, getter: {q: ":AM:STAT?", r: "{}"},
         setter: {q: ":AM:STAT {}"}, specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      pulse:
        {scpi: "[:SOURce]:PULM:STATe", default: 0, getter: {q: ":PULM:STAT?", r: "{}"},
         setter: {q: ":PULM:STAT {}"}, specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      sweep:
        {scpi: "[:SOURce]:FREQuency:MODE", default: CW, left: LIST,
         getter: {q: ":FREQ:MODE?", r: "{}"}, setter: {q: ":FREQ:MODE {}"},
         specs: {type: str, valid: [CW, FIX, LIST]}, choices: {CW: none, FIXed: none, LIST: "on"}}
      level_mode:
        {scpi: "[:SOURce]:POWer:MODE", default: FIX, getter: {q: ":POW:MODE?", r: "{}"},
         setter: {q: ":POW:MODE {}"}, specs: {type: str, valid: [FIX, LIST]},
         choices: {FIXed: none, LIST: none}}
      unit:
        {scpi: ":UNIT:POWer", default: DBM, left: DBUV, getter: {q: ":UNIT:POW?", r: "{}"},
         setter: {q: ":UNIT:POW {}"}, specs: {type: str, valid: [DBM, DBUV]},
         choices: {DBM: dBm, DBUV: dBuV}}
      level_offset:
        {scpi: "[:SOURce]:POWer[:LEVel][:IMMediate]:OFFSet", default: 0, left: -6,
         getter: {q: ":POW:OFFS?", r: "{:+.8E}"}, setter: {q: ":POW:OFFS {}"},
         specs: {type: float, min: -200, max: 200}, unit: dB}
      level_reference:
        {scpi: "[:SOURce]:POWer:REFerence:STATe", default: 0,
         getter: {q: ":POW:REF:STAT?", r: "{}"}, setter: {q: ":POW:REF:STAT {}"},
         specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      frequency_offset:
        {scpi: "[:SOURce]:FREQuency:OFFSet", default: 0, left: 1.07e7,
         getter: {q: ":FREQ:OFFS?", r: "{:+.13E}"}, setter: {q: ":FREQ:OFFS {}"},
         specs: {type: float, min: -2e11, max: 2e11}, unit: Hz}
      multiplier:
        {scpi: "[:SOURce]:FREQuency:MULTiplier", default: 1, left: 2,
         getter: {q: ":FREQ:MULT?", r: "{:+.8E}"}, setter: {q: ":FREQ:MULT {}"},
         specs: {type: float, min: 0.001, max: 1000}}
      frequency_reference:
        {scpi: "[:SOURce]:FREQuency:REFerence:STATe", default: 0,
         getter: {q: ":FREQ:REF:STAT?", r: "{}"}, setter: {q: ":FREQ:REF:STAT {}"},
         specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      alc:
        {scpi: "[:SOURce]:POWer:ALC[:STATe]", default: 1, left: 0,
         getter: {q: ":POW:ALC?", r: "{}"}, setter: {q: ":POW:ALC {}"},
         specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      attenuator_auto:
        {scpi: "[:SOURce]:POWer:ATTenuation:AUTO", default: 1,
         getter: {q: ":POW:ATT:AUTO?", r: "{}"}, setter: {q: ":POW:ATT:AUTO {}"},
         specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      reference_auto:
        {scpi: "[:SOURce]:ROSCillator:SOURce:AUTO", default: 1,
         getter: {q: ":ROSC:SOUR:AUTO?", r: "{}"}, setter: {q: ":ROSC:SOUR:AUTO {}"},
         specs: {type: str, valid: [0, 1, "OFF", "ON"]}, traits: [kept]}
      event_enable:
        {scpi: "*ESE", default: 0, getter: {q: "*ESE?", r: "{:.0f}"}, setter: {q: "*ESE {}"},
         specs: {type: float, min: 0, max: 255}, step: 1, traits: [kept]}
      service_enable:
        {scpi: "*SRE", default: 0, getter: {q: "*SRE?", r: "{:.0f}"}, setter: {q: "*SRE {}"},
         specs: {type: float, min: 0, max: 255}, step: 1, traits: [kept]}
    coupled:
      kind: generator
      figures:
        {phase_noise: -112, settling_time: "45 ms", query_time: "5 ms", unlevelled_above: 10}
      quirks: [three-digit-exponents, signed-integers]
      variants:
        ESG-1000A:
          replies: {"*IDN?": "Hewlett-Packard, ESG-1000A, US00000001, A.01.20"}
          properties:
            frequency: {specs: {max: 1e9}, default: 1e9}
