# Keysight FieldFox analyzers; an N9914A by default, which presets to its cable test mode. Its
# sweep time can be set in zero span only; across a span, it reports the time that a sweep took.
# Loads in the stock pyvisa-sim backend, which takes only the spellings under `q`.
# docs/simulation.md explains the keys that the coupled backend adds.
spec: "1.1"
resources:
  TCPIP::keysight-fieldfox.invalid::INSTR: {device: keysight-fieldfox}
  TCPIP::keysight-fieldfox.invalid::5025::SOCKET: {device: keysight-fieldfox}
devices:
  keysight-fieldfox:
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
      - {q: "*IDN?", r: "Keysight Technologies,N9914A,MY00000003,A.10.17"}
      - {q: "*OPT?", r: '"233,235"'}
      - {q: "*RST", does: reset}
      - {q: ":SYST:PRES", scpi: ":SYSTem:PRESet", does: reset}
      - {q: "*CLS", does: clear}
      - {q: "*WAI", does: wait}
      - {q: "*OPC?", r: +1, does: complete}
      - {q: ":INIT", scpi: ":INITiate[:IMMediate]", does: sweep}
      - {q: ":TRAC1:DATA?", r: "{RANDOM(-92, -88, 401):.5E}", scpi: ":TRACe#:DATA?", does: trace}
      - {q: ":SWE:MTIM?", r: 0.2, scpi: "[:SENSe]:SWEep:MTIMe?", does: time_taken}
      - {q: ":INIT:REST", scpi: ":INITiate:RESTart", does: sweep}
      - {q: ":AVER:CLE", scpi: "[:SENSe]:AVERage:CLEar", does: restart_average}
      - {q: "*OPC", does: flag_completion}
      - {q: "*STB?", r: 0, does: status_byte}
      - {q: "*TST?", r: 0}
    properties:
      centre:
        {scpi: "[:SENSe]:FREQuency:CENTer", default: 3.25e9, left: 4.3392e8,
         getter: {q: ":FREQ:CENT?", r: "{:+.16E}"}, setter: {q: ":FREQ:CENT {}"},
         specs: {type: float, min: 0, max: 6.5e9}, unit: Hz, traits: [limits]}
      span:
        {scpi: "[:SENSe]:FREQuency:SPAN", default: 6.5e9, left: 2e7,
         getter: {q: ":FREQ:SPAN?", r: "{:+.16E}"}, setter: {q: ":FREQ:SPAN {}"},
         specs: {type: float, min: 0, max: 6.5e9}, unit: Hz, traits: [limits]}
      start:
        {scpi: "[:SENSe]:FREQuency:STARt", default: 0, getter: {q: ":FREQ:STAR?", r: "{:+.16E}"},
         setter: {q: ":FREQ:STAR {}"}, specs: {type: float, min: 0, max: 6.5e9}, unit: Hz,
         traits: [limits]}
      stop:
        {scpi: "[:SENSe]:FREQuency:STOP", default: 6.5e9,
         getter: {q: ":FREQ:STOP?", r: "{:+.16E}"}, setter: {q: ":FREQ:STOP {}"},
         specs: {type: float, min: 0, max: 6.5e9}, unit: Hz, traits: [limits]}
      least_span: # other than zero
        {default: 10, specs: {type: float}}
      rbw:
        {scpi: "[:SENSe]:BANDwidth|BWIDth[:RESolution]", default: 1e6, left: 3e4,
         getter: {q: ":BAND?", r: "{:+.16E}"}, setter: {q: ":BAND {}"},
         specs: {type: float, min: 10, max: 2e6}, unit: Hz,
         decade: [1, 1.5, 2, 3, 5, 7.5], traits: [limits]}
      rbw_auto:
        {scpi: "[:SENSe]:BANDwidth|BWIDth[:RESolution]:AUTO", default: 1, left: 0,
         getter: {q: ":BAND:AUTO?", r: "{}"}, setter: {q: ":BAND:AUTO {}"},
         specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      vbw:
        {scpi: "[:SENSe]:BANDwidth|BWIDth:VIDeo", default: 1e6, left: 100,
         getter: {q: ":BAND:VID?", r: "{:+.16E}"}, setter: {q: ":BAND:VID {}"},
         specs: {type: float, min: 1, max: 2e6}, unit: Hz,
         decade: [1, 1.5, 2, 3, 5, 7.5], traits: [limits]}
      vbw_auto:
        {scpi: "[:SENSe]:BANDwidth|BWIDth:VIDeo:AUTO", default: 1, left: 0,
         getter: {q: ":BAND:VID:AUTO?", r: "{}"}, setter: {q: ":BAND:VID:AUTO {}"},
         specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      sweep_time:
        {scpi: "[:SENSe]:SWEep:TIME", default: 0.01, getter: {q: ":SWE:TIME?", r: "{:+.8E}"},
         setter: {q: ":SWE:TIME {}"}, specs: {type: float, min: 1e-06, max: 4000}, unit: s,
         traits: [limits]}
      reference:
        {scpi: ":DISPlay:WINDow#:TRACe:Y[:SCALe]:RLEVel", default: 0, left: -40,
         getter: {q: ":DISP:WIND:TRAC:Y:RLEV?", r: "{:+.8E}"},
         setter: {q: ":DISP:WIND:TRAC:Y:RLEV {}"}, specs: {type: float, min: -170, max: 30},
         unit: dBm, traits: [limits]}
      attenuation:
        {scpi: "[:SENSe]:POWer[:RF]:ATTenuation", default: 10, left: 0,
         getter: {q: ":POW:ATT?", r: "{:+.8E}"}, setter: {q: ":POW:ATT {}"},
         specs: {type: float, min: 0, max: 30}, unit: dB, step: 5, traits: [limits]}
      attenuation_auto:
        {scpi: "[:SENSe]:POWer[:RF]:ATTenuation:AUTO", default: 1, left: 0,
         getter: {q: ":POW:ATT:AUTO?", r: "{}"}, setter: {q: ":POW:ATT:AUTO {}"},
         specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      continuous:
        {scpi: ":INITiate:CONTinuous", default: 1, getter: {q: ":INIT:CONT?", r: "{}"},
         setter: {q: ":INIT:CONT {}"}, specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      preamp:
        {scpi: "[:SENSe]:POWer[:RF]:GAIN[:STATe]", default: 0, left: 1,
         getter: {q: ":POW:GAIN?", r: "{}"}, setter: {q: ":POW:GAIN {}"},
         specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      average_count:
        {scpi: "[:SENSe]:AVERage:COUNt", default: 1, getter: {q: ":AVER:COUN?", r: "{:+.0f}"},
         setter: {q: ":AVER:COUN {}"}, specs: {type: float, min: 1, max: 10000}, step: 1}
      format:
        {scpi: ":FORMat[:DATA]", default: "ASC,0", left: "REAL,32", getter: {q: ":FORM?", r: "{}"},
         setter: {q: ":FORM {}"}, specs: {type: str, valid: ["ASC,0", "REAL,32", "REAL,64"]},
         choices: {"ASCii,0": ascii, "REAL,32": f4, "REAL,64": f8}, traits: [kept]}
      mode: # the name needs its quotes
        {scpi: ":INSTrument[:SELect]", default: '"CAT"', getter: {q: ":INST?", r: "{}"},
         setter: {q: ":INST {}"}, specs: {type: str, valid: ['"SA"', '"CAT"']},
         choices: {'"SA"': none, '"CAT"': other}}
      points:
        {scpi: "[:SENSe]:SWEep:POINts", default: 401, left: 101,
         getter: {q: ":SWE:POIN?", r: "{:+.0f}"}, setter: {q: ":SWE:POIN {}"},
         specs: {type: float, min: 2, max: 10001}, step: 1, traits: [limits]}
      detector:
        {scpi: "[:SENSe]:DETector:FUNCtion", default: NORM, left: POS,
         getter: {q: ":DET:FUNC?", r: "{}"}, setter: {q: ":DET:FUNC {}"},
         specs: {type: str, valid: [NORM, AVER, POS, SAMP, NEG]},
         choices: {NORMal: peak, AVERage: power, POSitive: peak, SAMPle: sample, NEGative: lowest}}
      trace_mode:
        {scpi: ":TRACe#:TYPE", default: CLRW, left: MAXH, getter: {q: ":TRAC:TYPE?", r: "{}"},
         setter: {q: ":TRAC:TYPE {}"}, specs: {type: str, valid: [CLRW, MAXH, MINH, VIEW, BLAN]},
         choices: {CLRW: none, MAXH: max-hold, MINH: min-hold, VIEW: frozen, BLANk: frozen}}
      event_enable:
        {scpi: "*ESE", default: 0, getter: {q: "*ESE?", r: "{:.0f}"}, setter: {q: "*ESE {}"},
         specs: {type: float, min: 0, max: 255}, step: 1, traits: [kept]}
      service_enable:
        {scpi: "*SRE", default: 0, getter: {q: "*SRE?", r: "{:.0f}"}, setter: {q: "*SRE {}"},
         specs: {type: float, min: 0, max: 255}, step: 1, traits: [kept]}
    coupled:
      kind: analyzer
      figures:
        {danl: -136.5, toi: 13, soi: 40, phase_noise: -106, fft_below: 2e6, fft_processing: "20 ms",
         sweep_overhead: "150 ms", query_time: "5 ms"}
      quirks: [signed-integers, time-in-zero-span-only]
      variants:
        N9918A:
          replies: {"*IDN?": "Agilent Technologies,N9918A,MY00000003,A.08.19"}
          properties:
            centre: {specs: {max: 2.65e10}, default: 1.325e10}
            span: {specs: {max: 2.65e10}, default: 2.65e10}
            start: {specs: {max: 2.65e10}}
            stop: {specs: {max: 2.65e10}, default: 2.65e10}
