# HP/Agilent ESA spectrum analyzers; an E4405B with no narrow filters. It takes the PSA's commands,
# with 401 points. Filters of 300 Hz and less, where fitted, always use the sample detector.
# Loads in the stock pyvisa-sim backend, which takes only the spellings under `q`.
# docs/simulation.md explains the keys that the coupled backend adds.
spec: "1.1"
resources:
  TCPIP::keysight-esa.invalid::INSTR: {device: keysight-esa}
  TCPIP::keysight-esa.invalid::5025::SOCKET: {device: keysight-esa}
devices:
  keysight-esa:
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
      - {q: "*IDN?", r: "Hewlett-Packard, E4405B, US00000003, A.09.02"}
      - {q: "*OPT?", r: '"A4H,B72"'}
      - {q: "*RST", does: reset}
      - {q: ":SYST:PRES", scpi: ":SYSTem:PRESet", does: reset}
      - {q: "*CLS", does: clear}
      - {q: "*WAI", does: wait}
      - {q: "*OPC?", r: +1, does: complete}
      - {q: ":INIT", scpi: ":INITiate[:IMMediate]", does: sweep}
      - {q: ":ABOR", scpi: ":ABORt", does: abort}
      - {q: ":TRAC? TRACE1", r: "{RANDOM(-92, -88, 401):.5E}", scpi: ":TRACe[:DATA]?", does: trace,
         takes: [TRACE1]}
      - {q: ":CALC:MARK:MAX", scpi: ":CALCulate:MARKer#:MAXimum[:PEAK]", does: marker_peak}
      - {q: ":CALC:MARK:MAX:NEXT", scpi: ":CALCulate:MARKer#:MAXimum:NEXT", does: marker_next}
      - {q: ":CALC:MARK:Y?", r: -9.00000000E+01, scpi: ":CALCulate:MARKer#:Y?", does: marker_level}
      - {q: ":CONF:SAN", scpi: ":CONFigure:SANalyzer", does: preset_measurement}
      - {q: ":INIT:REST", scpi: ":INITiate:RESTart", does: sweep}
      - {q: ":AVER:CLE", scpi: "[:SENSe]:AVERage:CLEar", does: restart_average}
      - {q: ":STAT:QUES:INT:COND?", r: 0, scpi: ":STATus:QUEStionable:INTegrity:CONDition?",
         does: overload}
      - {q: ":STAT:QUES:INT?", r: 0, scpi: ":STATus:QUEStionable:INTegrity[:EVENt]?",
         does: overload_event}
      - {q: ":STAT:OPER:COND?", r: 0, scpi: ":STATus:OPERation:CONDition?", does: operation}
      - {q: "*OPC", does: flag_completion}
      - {q: "*STB?", r: 0, does: status_byte}
      - {q: "*TST?", r: 0}
    properties:
      centre:
        {scpi: "[:SENSe]:FREQuency:CENTer", default: 6.6e9, left: 4.3392e8,
         getter: {q: ":FREQ:CENT?", r: "{:+.16E}"}, setter: {q: ":FREQ:CENT {}"},
         specs: {type: float, min: 0, max: 1.32e10}, unit: Hz, traits: [limits]}
      span:
        {scpi: "[:SENSe]:FREQuency:SPAN", default: 1.32e10, left: 2e7,
         getter: {q: ":FREQ:SPAN?", r: "{:+.16E}"}, setter: {q: ":FREQ:SPAN {}"},
         specs: {type: float, min: 0, max: 1.32e10}, unit: Hz, traits: [limits]}
      start:
        {scpi: "[:SENSe]:FREQuency:STARt", default: 0, getter: {q: ":FREQ:STAR?", r: "{:+.16E}"},
         setter: {q: ":FREQ:STAR {}"}, specs: {type: float, min: 0, max: 1.32e10}, unit: Hz,
         traits: [limits]}
      stop:
        {scpi: "[:SENSe]:FREQuency:STOP", default: 1.32e10,
         getter: {q: ":FREQ:STOP?", r: "{:+.16E}"}, setter: {q: ":FREQ:STOP {}"},
         specs: {type: float, min: 0, max: 1.32e10}, unit: Hz, traits: [limits]}
      least_span: # other than zero
        {default: 100, specs: {type: float}}
      rbw:
        {scpi: "[:SENSe]:BANDwidth|BWIDth[:RESolution]", default: 1e6, left: 3e4,
         getter: {q: ":BAND?", r: "{:+.16E}"}, setter: {q: ":BAND {}"},
         specs: {type: float, min: 1e3, max: 3e6}, unit: Hz,
         decade: [1, 3], traits: [limits]}
      rbw_auto:
        {scpi: "[:SENSe]:BANDwidth|BWIDth[:RESolution]:AUTO", default: 1, left: 0,
         getter: {q: ":BAND:AUTO?", r: "{}"}, setter: {q: ":BAND:AUTO {}"},
         specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      vbw:
        {scpi: "[:SENSe]:BANDwidth|BWIDth:VIDeo", default: 1e6, left: 100,
         getter: {q: ":BAND:VID?", r: "{:+.16E}"}, setter: {q: ":BAND:VID {}"},
         specs: {type: float, min: 30, max: 3e6}, unit: Hz,
         decade: [1, 3], traits: [limits]}
      vbw_auto:
        {scpi: "[:SENSe]:BANDwidth|BWIDth:VIDeo:AUTO", default: 1, left: 0,
         getter: {q: ":BAND:VID:AUTO?", r: "{}"}, setter: {q: ":BAND:VID:AUTO {}"},
         specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      sweep_time:
        {scpi: "[:SENSe]:SWEep:TIME", default: 0.01, getter: {q: ":SWE:TIME?", r: "{:+.8E}"},
         setter: {q: ":SWE:TIME {}"}, specs: {type: float, min: 0.004, max: 4000}, unit: s,
         traits: [limits]}
      sweep_time_auto:
        {scpi: "[:SENSe]:SWEep:TIME:AUTO", default: 1, getter: {q: ":SWE:TIME:AUTO?", r: "{}"},
         setter: {q: ":SWE:TIME:AUTO {}"}, specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      reference:
        {scpi: ":DISPlay:WINDow#:TRACe:Y[:SCALe]:RLEVel", default: 0, left: -40,
         getter: {q: ":DISP:WIND:TRAC:Y:RLEV?", r: "{:+.8E}"},
         setter: {q: ":DISP:WIND:TRAC:Y:RLEV {}"}, specs: {type: float, min: -170, max: 30},
         unit: dBm, traits: [limits]}
      level_offset:
        {scpi: ":DISPlay:WINDow#:TRACe:Y[:SCALe]:RLEVel:OFFSet", default: 0, left: 13,
         getter: {q: ":DISP:WIND:TRAC:Y:RLEV:OFFS?", r: "{:+.8E}"},
         setter: {q: ":DISP:WIND:TRAC:Y:RLEV:OFFS {}"}, specs: {type: float, min: -200, max: 200},
         unit: dB}
      attenuation:
        {scpi: "[:SENSe]:POWer[:RF]:ATTenuation", default: 10, left: 0,
         getter: {q: ":POW:ATT?", r: "{:+.8E}"}, setter: {q: ":POW:ATT {}"},
         specs: {type: float, min: 0, max: 65}, unit: dB, step: 5, traits: [limits]}
      attenuation_auto:
        {scpi: "[:SENSe]:POWer[:RF]:ATTenuation:AUTO", default: 1, left: 0,
         getter: {q: ":POW:ATT:AUTO?", r: "{}"}, setter: {q: ":POW:ATT:AUTO {}"},
         specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      unit:
        {scpi: ":UNIT:POWer", default: DBM, left: DBUV, getter: {q: ":UNIT:POW?", r: "{}"},
         setter: {q: ":UNIT:POW {}"}, specs: {type: str, valid: [DBM, DBUV, DBMV]},
         choices: {DBM: dBm, DBUV: dBuV, DBMV: dBmV}}
      continuous:
        {scpi: ":INITiate:CONTinuous", default: 1, getter: {q: ":INIT:CONT?", r: "{}"},
         setter: {q: ":INIT:CONT {}"}, specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      marker:
        {scpi: ":CALCulate:MARKer#[:STATe]", default: 0, getter: {q: ":CALC:MARK?", r: "{}"},
         setter: {q: ":CALC:MARK {}"}, specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      marker_x:
        {scpi: ":CALCulate:MARKer#:X", default: 0, getter: {q: ":CALC:MARK:X?", r: "{:+.16E}"},
         setter: {q: ":CALC:MARK:X {}"}, specs: {type: float, min: 0, max: 1.32e10}, unit: Hz}
      mixer_level: # the reference level stops at this plus the attenuation
        {scpi: "[:SENSe]:POWer[:RF]:MIXer:RANGe[:UPPer]", default: -10,
         getter: {q: ":POW:MIX:RANG?", r: "{:+.8E}"}, setter: {q: ":POW:MIX:RANG {}"},
         specs: {type: float, min: -50, max: 0}, unit: dBm}
      preamp:
        {scpi: "[:SENSe]:POWer[:RF]:GAIN[:STATe]", default: 0, left: 1,
         getter: {q: ":POW:GAIN?", r: "{}"}, setter: {q: ":POW:GAIN {}"},
         specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      average_type:
        {scpi: "[:SENSe]:AVERage:TYPE", default: LOG, getter: {q: ":AVER:TYPE?", r: "{}"},
         setter: {q: ":AVER:TYPE {}"}, specs: {type: str, valid: [LOG, RMS]},
         choices: {LOG: log, RMS: power}}
      average_type_auto:
        {scpi: "[:SENSe]:AVERage:TYPE:AUTO", default: 1, getter: {q: ":AVER:TYPE:AUTO?", r: "{}"},
         setter: {q: ":AVER:TYPE:AUTO {}"}, specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      averaging:
        {scpi: "[:SENSe]:AVERage[:STATe]", default: 0, left: 1, getter: {q: ":AVER?", r: "{}"},
         setter: {q: ":AVER {}"}, specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      average_count:
        {scpi: "[:SENSe]:AVERage:COUNt", default: 100, getter: {q: ":AVER:COUN?", r: "{:+.0f}"},
         setter: {q: ":AVER:COUN {}"}, specs: {type: float, min: 1, max: 10000}, step: 1}
      format:
        {scpi: ":FORMat[:TRACe][:DATA]", default: ASC, left: "INT,32",
         getter: {q: ":FORM?", r: "{}"}, setter: {q: ":FORM {}"},
         specs: {type: str, valid: [ASC, "REAL,32", "REAL,64", "INT,32"]},
         choices: {ASCii: ascii, "REAL,32": f4, "REAL,64": f8, "INTeger,32": i4},
         replies: {ASC: "ASC,+8"}}
      marker_mode:
        {scpi: ":CALCulate:MARKer#:MODE", default: "OFF", getter: {q: ":CALC:MARK:MODE?", r: "{}"},
         setter: {q: ":CALC:MARK:MODE {}"}, specs: {type: str, valid: [POS, "OFF"]},
         choices: {POSition: "on", "OFF": none}}
      display:
        {scpi: ":DISPlay:ENABle", default: 1, getter: {q: ":DISP:ENAB?", r: "{}"},
         setter: {q: ":DISP:ENAB {}"}, specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      mode:
        {scpi: ":INSTrument[:SELect]", default: SA, getter: {q: ":INST?", r: "{}"},
         setter: {q: ":INST {}"}, specs: {type: str, valid: [SA, BASIC]},
         choices: {SA: none, BASIC: other}, traits: [kept]}
      points:
        {scpi: "[:SENSe]:SWEep:POINts", default: 401, left: 101,
         getter: {q: ":SWE:POIN?", r: "{:+.0f}"}, setter: {q: ":SWE:POIN {}"},
         specs: {type: float, min: 101, max: 8192}, step: 1, traits: [limits]}
      detector:
        {scpi: "[:SENSe]:DETector[:FUNCtion]", default: POS, left: NEG,
         getter: {q: ":DET?", r: "{}"}, setter: {q: ":DET {}"},
         specs: {type: str, valid: [AVER, POS, SAMP, NEG]},
         choices: {AVERage: average, POSitive: peak, SAMPle: sample, NEGative: lowest}}
      detector_auto:
        {scpi: "[:SENSe]:DETector:AUTO", default: 1, left: 0, getter: {q: ":DET:AUTO?", r: "{}"},
         setter: {q: ":DET:AUTO {}"}, specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      trace_mode:
        {scpi: ":TRACe#:MODE", default: WRIT, left: MAXH, getter: {q: ":TRAC:MODE?", r: "{}"},
         setter: {q: ":TRAC:MODE {}"}, specs: {type: str, valid: [WRIT, MAXH, MINH, VIEW, BLAN]},
         choices: {WRITe: none, MAXHold: max-hold, MINHold: min-hold, VIEW: frozen, BLANk: frozen}}
      byte_order:
        {scpi: ":FORMat:BORDer", default: NORM, left: SWAP, getter: {q: ":FORM:BORD?", r: "{}"},
         setter: {q: ":FORM:BORD {}"}, specs: {type: str, valid: [NORM, SWAP]},
         choices: {NORMal: big, SWAPped: little}, traits: [kept]}
      alignment:
        {scpi: ":CALibration:AUTO", default: "ON", getter: {q: ":CAL:AUTO?", r: "{}"},
         setter: {q: ":CAL:AUTO {}"}, specs: {type: str, valid: ["ON", "OFF", ALER]},
         choices: {"ON": none, "OFF": none, ALERt: none}, traits: [kept]}
      reference_source:
        {scpi: "[:SENSe]:ROSCillator:SOURce", default: INT, getter: {q: ":ROSC:SOUR?", r: "{}"},
         setter: {q: ":ROSC:SOUR {}"}, specs: {type: str, valid: [INT, EXT]},
         choices: {INTernal: none, EXTernal: none}, traits: [kept]}
      event_enable:
        {scpi: "*ESE", default: 0, getter: {q: "*ESE?", r: "{:.0f}"}, setter: {q: "*ESE {}"},
         specs: {type: float, min: 0, max: 255}, step: 1, traits: [kept]}
      service_enable:
        {scpi: "*SRE", default: 0, getter: {q: "*SRE?", r: "{:.0f}"}, setter: {q: "*SRE {}"},
         specs: {type: float, min: 0, max: 255}, step: 1, traits: [kept]}
      coupling:
        {scpi: ":INPut:COUPling", default: AC, left: DC,
         getter: {q: ":INP:COUP?", r: "{}"}, setter: {q: ":INP:COUP {}"},
         specs: {type: str, valid: [AC, DC]}, choices: {AC: ac, DC: dc}}
      external_gain:
        {scpi: "[:SENSe]:CORRection:OFFSet[:MAGNitude]", default: 0,
         getter: {q: ":CORR:OFFS?", r: "{:.9E}"}, setter: {q: ":CORR:OFFS {}"},
         specs: {type: float, min: -120, max: 120}, unit: dB, traits: [kept]}
      corrections:
        {scpi: "[:SENSe]:CORRection:CSET:ALL[:STATe]", default: 0,
         getter: {q: ":CORR:CSET:ALL?", r: "{}"}, setter: {q: ":CORR:CSET:ALL {}"},
         specs: {type: str, valid: [0, 1, "OFF", "ON"]}, traits: [kept]}
    coupled:
      kind: analyzer
      figures:
        {danl: -139.5, toi: 11, soi: 35, phase_noise: -90, noise_bandwidth: 1.128, fft_below: 300,
         shape_factor: 6, sweep_overhead: "60 ms", query_time: "8 ms", ac_corner: "10 kHz",
         preselector_above: "3 GHz"}
      quirks: [three-digit-exponents, signed-integers, narrow-filters-sample]
      variants:
        E4411B:
          replies: {"*IDN?": "Agilent Technologies, E4411B, MY00000003, A.14.03"}
          properties:
            centre: {specs: {max: 1.5e9}, default: 7.5e8}
            span: {specs: {max: 1.5e9}, default: 1.5e9}
            start: {specs: {max: 1.5e9}}
            stop: {specs: {max: 1.5e9}, default: 1.5e9}
            attenuation: {specs: {max: 60}}
        narrow-filters:
          properties:
            rbw: {specs: {min: 10}}
        early-firmware: # before A.08: it cannot average power
          replies: {"*IDN?": "Hewlett-Packard, E4405B, US00000003, A.07.05"}
          properties:
            average_type: {traits: [missing]}
        no-preamp:
          properties:
            preamp: {traits: [missing], left: 0}
