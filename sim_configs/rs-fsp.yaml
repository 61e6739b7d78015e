# Rohde & Schwarz FSP, FSU, FSQ and FSL analyzers; an FSP-7 by default. The number of points comes
# from a list that lacks 101. Bit 8 of the power status is no trip, and is always set here.
# Loads in the stock pyvisa-sim backend, which takes only the spellings under `q`.
# docs/simulation.md explains the keys that the coupled backend adds.
spec: "1.1"
resources:
  TCPIP::rs-fsp.invalid::INSTR: {device: rs-fsp}
  TCPIP::rs-fsp.invalid::5025::SOCKET: {device: rs-fsp}
devices:
  rs-fsp:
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
    dialogues:
      - {q: "*IDN?", r: "Rohde&Schwarz,FSP-7,100003/007,4.50"}
      - {q: "*OPT?", r: B4}
      - {q: "*RST", does: reset}
      - {q: ":SYST:PRES", scpi: ":SYSTem:PRESet", does: reset}
      - {q: "*CLS", does: clear}
      - {q: "*WAI", does: wait}
      - {q: "*OPC?", r: 1, does: complete}
      - {q: ":INIT", scpi: ":INITiate[:IMMediate]", does: sweep}
      - {q: ":ABOR", scpi: ":ABORt", does: abort}
      - {q: ":TRAC? TRACE1", r: "{RANDOM(-92, -88, 501):.5E}", scpi: ":TRACe#[:DATA]?", does: trace,
         takes: [TRACE1]}
      - {q: ":CALC:MARK:MAX", scpi: ":CALCulate:MARKer#:MAXimum[:PEAK]", does: marker_peak}
      - {q: ":CALC:MARK:MAX:NEXT", scpi: ":CALCulate:MARKer#:MAXimum:NEXT", does: marker_next}
      - {q: ":CALC:MARK:Y?", r: -9.00000000E+01, scpi: ":CALCulate:MARKer#:Y?", does: marker_level}
      - {q: ":STAT:QUES:POW:COND?", r: 0, scpi: ":STATus:QUEStionable:POWer:CONDition?",
         does: overload}
      - {q: ":STAT:QUES:POW?", r: 0, scpi: ":STATus:QUEStionable:POWer[:EVENt]?",
         does: overload_event}
      - {q: ":STAT:OPER:COND?", r: 0, scpi: ":STATus:OPERation:CONDition?", does: operation}
      - {q: "*OPC", does: flag_completion}
      - {q: "*STB?", r: 0, does: status_byte}
      - {q: "*TST?", r: 0}
    properties:
      centre:
        {scpi: "[:SENSe]:FREQuency:CENTer", default: 3.5e9, left: 4.3392e8,
         getter: {q: ":FREQ:CENT?", r: "{:.15g}"}, setter: {q: ":FREQ:CENT {}"},
         specs: {type: float, min: 0, max: 7e9}, unit: Hz, traits: [limits]}
      span:
        {scpi: "[:SENSe]:FREQuency:SPAN", default: 7e9, left: 2e7,
         getter: {q: ":FREQ:SPAN?", r: "{:.15g}"}, setter: {q: ":FREQ:SPAN {}"},
         specs: {type: float, min: 0, max: 7e9}, unit: Hz, traits: [limits]}
      start:
        {scpi: "[:SENSe]:FREQuency:STARt", default: 0, getter: {q: ":FREQ:STAR?", r: "{:.15g}"},
         setter: {q: ":FREQ:STAR {}"}, specs: {type: float, min: 0, max: 7e9}, unit: Hz,
         traits: [limits]}
      stop:
        {scpi: "[:SENSe]:FREQuency:STOP", default: 7e9, getter: {q: ":FREQ:STOP?", r: "{:.15g}"},
         setter: {q: ":FREQ:STOP {}"}, specs: {type: float, min: 0, max: 7e9}, unit: Hz,
         traits: [limits]}
      least_span: # other than zero
        {default: 10, specs: {type: float}}
      rbw:
        {scpi: "[:SENSe]:BANDwidth|BWIDth[:RESolution]", default: 1e6, left: 3e4,
         getter: {q: ":BAND?", r: "{:.15g}"}, setter: {q: ":BAND {}"},
         specs: {type: float, min: 10, max: 1e7}, unit: Hz, decade: [1, 3], traits: [limits]}
      rbw_auto:
        {scpi: "[:SENSe]:BANDwidth|BWIDth[:RESolution]:AUTO", default: 1, left: 0,
         getter: {q: ":BAND:AUTO?", r: "{}"}, setter: {q: ":BAND:AUTO {}"},
         specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      vbw:
        {scpi: "[:SENSe]:BANDwidth|BWIDth:VIDeo", default: 1e6, left: 100,
         getter: {q: ":BAND:VID?", r: "{:.15g}"}, setter: {q: ":BAND:VID {}"},
         specs: {type: float, min: 1, max: 1e7}, unit: Hz, decade: [1, 3], traits: [limits]}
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
         setter: {q: ":INP:ATT {}"}, specs: {type: float, min: 0, max: 70}, unit: dB, step: 10,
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
         setter: {q: ":CALC:MARK:X {}"}, specs: {type: float, min: 0, max: 7e9}, unit: Hz}
      mode:
        {scpi: ":INSTrument[:SELect]", default: SAN, getter: {q: ":INST?", r: "{}"},
         setter: {q: ":INST {}"}, specs: {type: str, valid: [SAN, IQ]},
         choices: {SANalyzer: none, IQ: other}}
      points:
        {scpi: "[:SENSe]:SWEep:POINts", default: 501, left: 125,
         getter: {q: ":SWE:POIN?", r: "{:.0f}"}, setter: {q: ":SWE:POIN {}"},
         specs: {type: float, min: 125, max: 8001},
         then: [125, 251, 501, 625, 1001, 1251, 2001, 4001, 8001], traits: [limits]}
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
      average_type:
        {scpi: "[:SENSe]:AVERage:TYPE", default: VID, getter: {q: ":AVER:TYPE?", r: "{}"},
         setter: {q: ":AVER:TYPE {}"}, specs: {type: str, valid: [VID, LIN, POW]},
         choices: {VIDeo: log, LINear: voltage, POWer: power}}
      averaging:
        {scpi: "[:SENSe]:AVERage[:STATe]", default: 0, getter: {q: ":AVER?", r: "{}"},
         setter: {q: ":AVER {}"}, specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      average_count:
        {scpi: "[:SENSe]:SWEep|AVERage:COUNt", default: 0, left: 20,
         getter: {q: ":SWE:COUN?", r: "{:.0f}"}, setter: {q: ":SWE:COUN {}"},
         specs: {type: float, min: 0, max: 32767}, step: 1}
      trace_mode:
        {scpi: ":DISPlay[:WINDow#]:TRACe#:MODE", default: WRIT, left: MAXH,
         getter: {q: ":DISP:TRAC:MODE?", r: "{}"}, setter: {q: ":DISP:TRAC:MODE {}"},
         specs: {type: str, valid: [WRIT, AVER, MAXH, MINH, VIEW]},
         choices: {WRITe: none, AVERage: average, MAXHold: max-hold, MINHold: min-hold, VIEW: frozen}}
      filter_type:
        {scpi: "[:SENSe]:BANDwidth|BWIDth[:RESolution]:TYPE", default: NORM,
         getter: {q: ":BAND:TYPE?", r: "{}"}, setter: {q: ":BAND:TYPE {}"},
         specs: {type: str, valid: [NORM]}, choices: {NORMal: none}}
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
      coupling:
        {scpi: ":INPut:COUPling", default: AC, left: DC,
         getter: {q: ":INP:COUP?", r: "{}"}, setter: {q: ":INP:COUP {}"},
         specs: {type: str, valid: [AC, DC]}, choices: {AC: ac, DC: dc}}
    coupled:
      kind: analyzer
      figures:
        {danl: -149.5, toi: 12, soi: 35, phase_noise: -108, sweep_overhead: "20 ms",
         query_time: "3 ms", preselector_above: "3 GHz"}
      quirks: [out-of-range-keeps, rs-overload-bits, power-bit-8-is-no-trip, count-repeats-sweeps,
               settings-apply-late, no-auto-time-in-zero-span, bin-centres]
      variants:
        FSU-8:
          replies: {"*IDN?": "Rohde&Schwarz,FSU-8,100003/008,4.71"}
          properties:
            centre: {specs: {max: 8e9}, default: 4e9}
            span: {specs: {max: 8e9}, default: 8e9}
            start: {specs: {max: 8e9}}
            stop: {specs: {max: 8e9}, default: 8e9}
            points: {default: 625}
            attenuation: {specs: {max: 75}, step: 5}
          figures: {toi: 20, ac_corner: "100 kHz"}
        FSQ-26:
          replies: {"*IDN?": "Rohde&Schwarz,FSQ-26,100003/026,4.75"}
          properties:
            centre: {specs: {max: 2.65e10}, default: 1.325e10}
            span: {specs: {max: 2.65e10}, default: 2.65e10}
            start: {specs: {max: 2.65e10}}
            stop: {specs: {max: 2.65e10}, default: 2.65e10}
            points: {default: 625}
            attenuation: {specs: {max: 75}, step: 5}
          figures: {toi: 20, ac_corner: "100 kHz"}
        FSL-6:
          replies: {"*IDN?": "Rohde&Schwarz,FSL-6,100003/006,2.30"}
          properties:
            centre: {specs: {max: 6e9}, default: 3e9}
            span: {specs: {max: 6e9}, default: 6e9}
            start: {specs: {max: 6e9}}
            stop: {specs: {max: 6e9}, default: 6e9}
            rbw: {specs: {min: 300}}
            attenuation: {specs: {max: 50}, step: 5}
          figures: {danl: -137.5, phase_noise: -98}
        no-preamp:
          properties:
            preamp: {traits: [missing], left: 0}
