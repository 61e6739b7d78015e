# Rohde & Schwarz FPC and FPH analyzers; an FPC1000 with its range raised to 3 GHz by default. The
# number of points is fixed, and there is no overload flag. The FPH takes a number without a unit
# as megahertz or gigahertz, and presets to another mode. Real units have no raw socket.
# Loads in the stock pyvisa-sim backend, which takes only the spellings under `q`.
# docs/simulation.md explains the keys that the coupled backend adds.
spec: "1.1"
resources:
  TCPIP::rs-fpc.invalid::INSTR: {device: rs-fpc}
devices:
  rs-fpc:
    eom:
      TCPIP INSTR: {q: "\n", r: "\n"}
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
    dialogues:
      - {q: "*IDN?", r: "Rohde&Schwarz,FPC1000,1328.6660K02/100003,1.70"}
      - {q: "*OPT?", r: "B2,B3"}
      - {q: "*RST", does: reset}
      - {q: ":SYST:PRES", scpi: ":SYSTem:PRESet", does: reset}
      - {q: "*CLS", does: clear}
      - {q: "*WAI", does: wait}
      - {q: "*OPC?", r: 1, does: complete}
      - {q: ":INIT", scpi: ":INITiate[:IMMediate]", does: sweep}
      - {q: ":ABOR", scpi: ":ABORt", does: abort}
      - {q: ":TRAC? TRACE1", r: "{RANDOM(-92, -88, 1183):.5E}", scpi: ":TRACe#[:DATA]?", does: trace,
         takes: [TRACE1]}
      - {q: ":CALC:MARK:MAX", scpi: ":CALCulate:MARKer#:MAXimum[:PEAK]", does: marker_peak}
      - {q: ":CALC:MARK:MAX:NEXT", scpi: ":CALCulate:MARKer#:MAXimum:NEXT", does: marker_next}
      - {q: ":CALC:MARK:Y?", r: -9.00000000E+01, scpi: ":CALCulate:MARKer#:Y?", does: marker_level}
      - {q: ":STAT:OPER:COND?", r: 0, scpi: ":STATus:OPERation:CONDition?", does: operation}
      - {q: "*OPC", does: flag_completion}
      - {q: "*STB?", r: 0, does: status_byte}
      - {q: "*TST?", r: 0}
    properties:
      centre:
        {scpi: "[:SENSe]:FREQuency:CENTer", default: 1.5e9, left: 4.3392e8,
         getter: {q: ":FREQ:CENT?", r: "{:.15g}"}, setter: {q: ":FREQ:CENT {}"},
         specs: {type: float, min: 0, max: 3e9}, unit: Hz, traits: [limits]}
      span:
        {scpi: "[:SENSe]:FREQuency:SPAN", default: 3e9, left: 2e7,
         getter: {q: ":FREQ:SPAN?", r: "{:.15g}"}, setter: {q: ":FREQ:SPAN {}"},
         specs: {type: float, min: 0, max: 3e9}, unit: Hz, traits: [limits]}
      start:
        {scpi: "[:SENSe]:FREQuency:STARt", default: 0, getter: {q: ":FREQ:STAR?", r: "{:.15g}"},
         setter: {q: ":FREQ:STAR {}"}, specs: {type: float, min: 0, max: 3e9}, unit: Hz,
         traits: [limits]}
      stop:
        {scpi: "[:SENSe]:FREQuency:STOP", default: 3e9, getter: {q: ":FREQ:STOP?", r: "{:.15g}"},
         setter: {q: ":FREQ:STOP {}"}, specs: {type: float, min: 0, max: 3e9}, unit: Hz,
         traits: [limits]}
      least_span: # other than zero
        {default: 10, specs: {type: float}}
      rbw:
        {scpi: "[:SENSe]:BANDwidth|BWIDth[:RESolution]", default: 1e6, left: 3e4,
         getter: {q: ":BAND?", r: "{:.15g}"}, setter: {q: ":BAND {}"},
         specs: {type: float, min: 1, max: 3e6}, unit: Hz, decade: [1, 3], traits: [limits]}
      rbw_auto:
        {scpi: "[:SENSe]:BANDwidth|BWIDth[:RESolution]:AUTO", default: 1, left: 0,
         getter: {q: ":BAND:AUTO?", r: "{}"}, setter: {q: ":BAND:AUTO {}"},
         specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      vbw:
        {scpi: "[:SENSe]:BANDwidth|BWIDth:VIDeo", default: 1e6, left: 100,
         getter: {q: ":BAND:VID?", r: "{:.15g}"}, setter: {q: ":BAND:VID {}"},
         specs: {type: float, min: 1, max: 3e6}, unit: Hz, decade: [1, 3], traits: [limits]}
      vbw_auto:
        {scpi: "[:SENSe]:BANDwidth|BWIDth:VIDeo:AUTO", default: 1, left: 0,
         getter: {q: ":BAND:VID:AUTO?", r: "{}"}, setter: {q: ":BAND:VID:AUTO {}"},
         specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      sweep_time:
        {scpi: "[:SENSe]:SWEep:TIME", default: 0.01, getter: {q: ":SWE:TIME?", r: "{:.15g}"},
         setter: {q: ":SWE:TIME {}"}, specs: {type: float, min: 1e-06, max: 16000}, unit: s,
         traits: [limits]}
      sweep_time_auto:
        {scpi: "[:SENSe]:SWEep:TIME:AUTO", default: 1, getter: {q: ":SWE:TIME:AUTO?", r: "{}"},
         setter: {q: ":SWE:TIME:AUTO {}"}, specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      reference:
        {scpi: ":DISPlay[:WINDow#]:TRACe#:Y[:SCALe]:RLEVel", default: 0, left: -40,
         getter: {q: ":DISP:TRAC:Y:RLEV?", r: "{:.15g}"}, setter: {q: ":DISP:TRAC:Y:RLEV {}"},
         specs: {type: float, min: -130, max: 30}, unit: dBm, traits: [limits]}
      level_offset:
        {scpi: ":DISPlay[:WINDow#]:TRACe#:Y[:SCALe]:RLEVel:OFFSet", default: 0, left: 13,
         getter: {q: ":DISP:TRAC:Y:RLEV:OFFS?", r: "{:.15g}"},
         setter: {q: ":DISP:TRAC:Y:RLEV:OFFS {}"}, specs: {type: float, min: -200, max: 200},
         unit: dB}
      attenuation:
        {scpi: ":INPut:ATTenuation", default: 10, left: 0, getter: {q: ":INP:ATT?", r: "{:.15g}"},
         setter: {q: ":INP:ATT {}"}, specs: {type: float, min: 0, max: 40}, unit: dB, step: 5,
         traits: [limits]}
      attenuation_auto:
        {scpi: ":INPut:ATTenuation:AUTO", default: 1, left: 0,
         getter: {q: ":INP:ATT:AUTO?", r: "{}"}, setter: {q: ":INP:ATT:AUTO {}"},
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
        {scpi: ":CALCulate:MARKer#:X", default: 0, getter: {q: ":CALC:MARK:X?", r: "{:.15g}"},
         setter: {q: ":CALC:MARK:X {}"}, specs: {type: float, min: 0, max: 3e9}, unit: Hz}
      mode:
        {scpi: ":INSTrument[:SELect]", default: SAN, getter: {q: ":INST?", r: "{}"},
         setter: {q: ":INST {}"}, specs: {type: str, valid: [SAN, PM]},
         choices: {SANalyzer: none, PM: other}}
      points:
        {default: 1183, specs: {type: float}}
      preamp:
        {scpi: ":INPut:GAIN:STATe", default: 0, left: 1, getter: {q: ":INP:GAIN:STAT?", r: "{}"},
         setter: {q: ":INP:GAIN:STAT {}"}, specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      detector:
        {scpi: "[:SENSe][:WINDow#]:DETector#[:FUNCtion]", default: APE, left: POS,
         getter: {q: ":DET?", r: "{}"}, setter: {q: ":DET {}"},
         specs: {type: str, valid: [APE, POS, NEG, SAMP, RMS, AVER]},
         choices: {APEak: peak, POSitive: peak, NEGative: lowest, SAMPle: sample, RMS: power, AVERage: voltage}}
      detector_auto:
        {scpi: "[:SENSe][:WINDow#]:DETector#[:FUNCtion]:AUTO", default: 1, left: 0,
         getter: {q: ":DET:AUTO?", r: "{}"}, setter: {q: ":DET:AUTO {}"},
         specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      average_count:
        {scpi: "[:SENSe]:SWEep|AVERage:COUNt", default: 0, left: 20,
         getter: {q: ":SWE:COUN?", r: "{:.0f}"}, setter: {q: ":SWE:COUN {}"},
         specs: {type: float, min: 0, max: 32767}, step: 1}
      trace_mode:
        {scpi: ":DISPlay[:WINDow#]:TRACe#:MODE", default: WRIT, left: MAXH,
         getter: {q: ":DISP:TRAC:MODE?", r: "{}"}, setter: {q: ":DISP:TRAC:MODE {}"},
         specs: {type: str, valid: [WRIT, AVER, MAXH, MINH, VIEW]},
         choices: {WRITe: none, AVERage: average, MAXHold: max-hold, MINHold: min-hold, VIEW: frozen}}
      format:
        {scpi: ":FORMat[:DATA]", default: ASC, getter: {q: ":FORM?", r: "{}"},
         setter: {q: ":FORM {}"}, specs: {type: str, valid: [ASC, "REAL,32"]},
         choices: {ASCii: ascii, "REAL,32": f4}, replies: {ASC: "ASC,0"}}
      display:
        {scpi: ":SYSTem:DISPlay:UPDate", default: 0, getter: {q: ":SYST:DISP:UPD?", r: "{}"},
         setter: {q: ":SYST:DISP:UPD {}"}, specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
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
    coupled:
      kind: analyzer
      figures:
        {danl: -142.5, toi: 8, soi: 35, phase_noise: -92, sweep_overhead: "50 ms",
         query_time: "5 ms"}
      quirks: [out-of-range-keeps, count-repeats-sweeps, settings-apply-late,
               no-auto-time-in-zero-span]
      variants:
        FPH:
          replies: {"*IDN?": "Rohde&Schwarz,FPH,1321.1111.02/100003,V2.21"}
          properties:
            centre: {bare: 1e6}
            span: {bare: 1e6}
            start: {bare: 1e6}
            stop: {bare: 1e6}
            rbw: {bare: 1e9}
            vbw: {bare: 1e9}
            points: {default: 711}
            mode: {default: PM}
        no-preamp:
          properties:
            preamp: {traits: [missing], left: 0}
