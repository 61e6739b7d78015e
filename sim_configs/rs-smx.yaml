# Rohde & Schwarz SMA, SMB, SMBV and SMW signal generators; an SMA100B by default. An out-of-range
# setting is refused and the old value kept. The level limit survives a reset, and caps the output
# while the level still reads back as asked.
# Loads in the stock pyvisa-sim backend, which takes only the spellings under `q`.
# docs/simulation.md explains the keys that the coupled backend adds.
spec: "1.1"
resources:
  TCPIP::rs-smx.invalid::INSTR: {device: rs-smx}
  TCPIP::rs-smx.invalid::5025::SOCKET: {device: rs-smx}
devices:
  rs-smx:
    eom:
      TCPIP INSTR: {q: "\n", r: "\n"}
      TCPIP SOCKET: {q: "\n", r: "\n"}
    error:
      status_register:
        - {q: "*ESR?", command_error: 32}
      error_queue:
        - q: ":SYST:ERR?"
          scpi: ":SYSTem:ERRor[:NEXT]?"
          default: '0,"No error"'
          command_error: '-113,"Undefined header"'
          parameter: '-108,"Parameter not allowed"'
          range: '-222,"Data out of range;Parameter, [value]: outside the limits"'
          conflict: '-221,"Settings conflict"'
          missing: '-241,"Hardware missing"'
          interrupted: '-410,"Query INTERRUPTED"'
          unlevelled: '110,"Output unleveled;ALC: level (too high), out of range"'
          tripped: '130,"Output protection tripped"'
    dialogues:
      - {q: "*IDN?", r: "Rohde&Schwarz,SMA100B,1419.8888K02/100001,5.40.102.30"}
      - {q: "*OPT?", r: SMAB-B106}
      - {q: "*RST", does: reset}
      - {q: ":SYST:PRES", scpi: ":SYSTem:PRESet", does: reset}
      - {q: "*CLS", does: clear}
      - {q: "*WAI", does: wait}
      - {q: "*OPC?", r: 1, does: complete}
      - {q: ":SYST:ERR:ALL?", r: '0,"No error"', scpi: ":SYSTem:ERRor:ALL?", does: all_errors}
      - {q: ":SYST:ERR:COUN?", r: 0, scpi: ":SYSTem:ERRor:COUNt?", does: error_count}
      - {q: ":SYST:ERR:STAT?", r: '0,"No error"', scpi: ":SYSTem:ERRor:STATic?",
         does: standing_errors}
      - {q: ":OUTP:PROT:TRIP?", r: 0, scpi: ":OUTPut#:PROTection:TRIPped?", does: tripped}
      - {q: ":OUTP:PROT:CLE", scpi: ":OUTPut#:PROTection:CLEar", does: clear_trip}
      - {q: "*OPC", does: flag_completion}
      - {q: "*STB?", r: 0, does: status_byte}
      - {q: "*TST?", r: 0}
    properties:
      frequency:
        {scpi: "[:SOURce#]:FREQuency[:CW|FIXed]", default: 1e9, left: 2.45e9,
         getter: {q: ":FREQ?", r: "{:.15g}"}, setter: {q: ":FREQ {}"},
         specs: {type: float, min: 8e3, max: 6e9}, unit: Hz, step: 0.001, traits: [limits]}
      level: # includes the offset
        {scpi: "[:SOURce#]:POWer[:LEVel][:IMMediate][:AMPLitude]", default: -30, left: 10,
         getter: {q: ":POW?", r: "{:.15g}"}, setter: {q: ":POW {}"},
         specs: {type: float, min: -145, max: 30}, unit: dBm, step: 0.01, traits: [limits]}
      connector_level:
        {scpi: "[:SOURce#]:POWer:POWer", default: -30, getter: {q: ":POW:POW?", r: "{:.15g}"},
         setter: {q: ":POW:POW {}"}, specs: {type: float, min: -145, max: 30}, unit: dBm,
         step: 0.01}
      output:
        {scpi: ":OUTPut#[:STATe]", default: 0, getter: {q: ":OUTP?", r: "{}"},
         setter: {q: ":OUTP {}"}, specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      modulation:
        {scpi: "[:SOURce#]:MODulation[:ALL][:STATe]", default: 0, left: 1,
         getter: {q: ":MOD?", r: "{}"}, setter: {q: ":MOD {}"},
         specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      sweep:
        {scpi: "[:SOURce#]:FREQuency:MODE", default: CW, left: SWE,
         getter: {q: ":FREQ:MODE?", r: "{}"}, setter: {q: ":FREQ:MODE {}"},
         specs: {type: str, valid: [CW, FIX, SWE, LIST]},
         choices: {CW: none, FIXed: none, SWEep: "on", LIST: "on"}}
      level_mode:
        {scpi: "[:SOURce#]:POWer:MODE", default: CW, getter: {q: ":POW:MODE?", r: "{}"},
         setter: {q: ":POW:MODE {}"}, specs: {type: str, valid: [CW, FIX, SWE]},
         choices: {CW: none, FIXed: none, SWEep: none}}
      unit:
        {scpi: ":UNIT:POWer", default: DBM, left: DBUV, getter: {q: ":UNIT:POW?", r: "{}"},
         setter: {q: ":UNIT:POW {}"}, specs: {type: str, valid: [DBM, DBUV]},
         choices: {DBM: dBm, DBUV: dBuV}}
      level_offset:
        {scpi: "[:SOURce#]:POWer[:LEVel][:IMMediate]:OFFSet", default: 0, left: -6,
         getter: {q: ":POW:OFFS?", r: "{:.15g}"}, setter: {q: ":POW:OFFS {}"},
         specs: {type: float, min: -100, max: 100}, unit: dB}
      frequency_offset:
        {scpi: "[:SOURce#]:FREQuency:OFFSet", default: 0, left: 1.07e7,
         getter: {q: ":FREQ:OFFS?", r: "{:.15g}"}, setter: {q: ":FREQ:OFFS {}"},
         specs: {type: float, min: -6.7e10, max: 6.7e10}, unit: Hz}
      multiplier:
        {scpi: "[:SOURce#]:FREQuency:MULTiplier", default: 1,
         getter: {q: ":FREQ:MULT?", r: "{:.15g}"}, setter: {q: ":FREQ:MULT {}"},
         specs: {type: float, min: 0.001, max: 1000}}
      alc:
        {scpi: "[:SOURce#]:POWer:ALC[:STATe]", default: AUTO, left: OFFT,
         getter: {q: ":POW:ALC?", r: "{}"}, setter: {q: ":POW:ALC {}"},
         specs: {type: str, valid: [AUTO, "ON", 1, ONT, OFFT, "OFF", 0]},
         choices: {AUTO: "on", "ON": "on", 1: "on", ONTable: "on", OFFTable: none, "OFF": none, 0: none},
         replies: {"OFF": OFFT, 0: OFFT, "ON": 1}}
      attenuator_mode:
        {scpi: ":OUTPut#:AMODe", default: AUTO, getter: {q: ":OUTP:AMOD?", r: "{}"},
         setter: {q: ":OUTP:AMOD {}"}, specs: {type: str, valid: [AUTO, FIX]},
         choices: {AUTO: none, FIXed: none}}
      limit:
        {scpi: "[:SOURce#]:POWer:LIMit[:AMPLitude]", default: 30,
         getter: {q: ":POW:LIM?", r: "{:.15g}"}, setter: {q: ":POW:LIM {}"},
         specs: {type: float, min: -145, max: 30}, unit: dBm, traits: [kept]}
      reference_source:
        {scpi: "[:SOURce#]:ROSCillator:SOURce", default: INT, getter: {q: ":ROSC:SOUR?", r: "{}"},
         setter: {q: ":ROSC:SOUR {}"}, specs: {type: str, valid: [INT, EXT]},
         choices: {INTernal: none, EXTernal: none}, traits: [kept]}
      event_enable:
        {scpi: "*ESE", default: 0, getter: {q: "*ESE?", r: "{:.0f}"}, setter: {q: "*ESE {}"},
         specs: {type: float, min: 0, max: 255}, step: 1, traits: [kept]}
      service_enable:
        {scpi: "*SRE", default: 0, getter: {q: "*SRE?", r: "{:.0f}"}, setter: {q: "*SRE {}"},
         specs: {type: float, min: 0, max: 255}, step: 1, traits: [kept]}
    coupled:
      kind: generator
      figures:
        {phase_noise: -135, settling_time: "3 ms", query_time: "2 ms", unlevelled_above: 19}
      quirks: [out-of-range-keeps, settings-apply-late]
      variants:
        SMB100A:
          replies: {"*IDN?": "Rohde&Schwarz,SMB100A,1406.6000k03/100001,3.1.19.15-3.20.390.24",
             "*OPT?": SMB-B103}
          properties:
            frequency: {specs: {min: 9e3, max: 3.2e9}}
          figures: {phase_noise: -125, unlevelled_above: 18}
        SMB100A-B120L: # 20 GHz, with no step attenuator
          replies: {"*IDN?": "Rohde&Schwarz,SMB100A,1406.6000k03/100001,4.20.028.58",
             "*OPT?": "SMB-B120L,SMB-B1"}
          properties:
            frequency: {specs: {min: 1e5, max: 2e10}}
            level: {specs: {min: -20}, default: -20}
        SMB100B: # a microwave version
          replies: {"*IDN?": "Rohde&Schwarz,SMB100B,1422.1000K02/100001,5.30.047.20",
             "*OPT?": SMBB-B120}
          properties:
            frequency: {specs: {max: 2e10}}
        SMBV100B:
          replies: {"*IDN?": "Rohde&Schwarz,SMBV100B,1423.1003K02/100001,5.00.122.24 SP1",
             "*OPT?": SMBVB-B106}
        SMW200A:
          replies: {"*IDN?": "Rohde&Schwarz,SMW200A,1412.0000K02/100001,04.30.005.29 SP2",
             "*OPT?": SMW-B1020}
          properties:
            frequency: {specs: {min: 1e5, max: 2e10}}
        SMW200A-two-path:
          replies: {"*IDN?": "Rohde&Schwarz,SMW200A,1412.0000K02/100001,04.30.005.29 SP2",
             "*OPT?": "SMW-B1006,SMW-B2006"}
          channels: 2
          properties:
            frequency: {specs: {min: 1e5}}
        no-limits: # does not answer MIN and MAX queries
          properties:
            frequency: {traits: []}
            level: {traits: []}
