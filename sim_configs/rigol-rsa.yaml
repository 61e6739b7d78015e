# Rigol RSA3000 and RSA5000 analyzers; an RSA3045 by default, left in its real-time mode. It drops
# what it is sent for 8 s after its mode is selected. Each trace has its own detector, and an ASCII
# trace has no block header.
# Loads in the stock pyvisa-sim backend, which takes only the spellings under `q`.
# docs/simulation.md explains the keys that the coupled backend adds.
spec: "1.1"
resources:
  TCPIP::rigol-rsa.invalid::INSTR: {device: rigol-rsa}
  TCPIP::rigol-rsa.invalid::5555::SOCKET: {device: rigol-rsa}
devices:
  rigol-rsa:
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
          range: '-222,"Data out of range"'
          conflict: '-221,"Settings conflict"'
          missing: '-241,"Hardware missing"'
          interrupted: '-410,"Query INTERRUPTED"'
    dialogues:
      - {q: "*IDN?", r: "Rigol Technologies,RSA3045,RSA3A000000003,00.03.00"}
      - {q: "*RST", does: reset}
      - {q: ":SYST:PRES", scpi: ":SYSTem:PRESet", does: reset}
      - {q: "*CLS", does: clear}
      - {q: "*WAI", does: wait}
      - {q: "*OPC?", r: 1, does: complete}
      - {q: ":INIT", scpi: ":INITiate[:IMMediate]", does: sweep}
      - {q: ":TRAC? TRACE1", r: "{RANDOM(-92, -88, 801):.5E}", scpi: ":TRACe[:DATA]?", does: trace,
         takes: [TRACE1]}
      - {q: ":CALC:MARK:MAX:MAX", scpi: ":CALCulate:MARKer#:MAXimum:MAX", does: marker_peak}
      - {q: ":CALC:MARK:MAX:NEXT", scpi: ":CALCulate:MARKer#:MAXimum:NEXT", does: marker_next}
      - {q: ":CALC:MARK:Y?", r: -9.00000000E+01, scpi: ":CALCulate:MARKer#:Y?", does: marker_level}
      - {q: ":CONF:SAN", scpi: ":CONFigure:SANalyzer"}
      - {q: ":STAT:OPER:COND?", r: 0, scpi: ":STATus:OPERation:CONDition?", does: operation}
      - {q: ":EXTR?", r: 0, scpi: "[:SENSe]:EXTRef[:STATe]?"}
      - {q: "*OPC", does: flag_completion}
      - {q: "*STB?", r: 0, does: status_byte}
      - {q: "*TST?", r: 0}
    properties:
      centre:
        {scpi: "[:SENSe]:FREQuency:CENTer", default: 2.25e9, left: 4.3392e8,
         getter: {q: ":FREQ:CENT?", r: "{:.0f}"}, setter: {q: ":FREQ:CENT {}"},
         specs: {type: float, min: 0, max: 4.5e9}, unit: Hz}
      span:
        {scpi: "[:SENSe]:FREQuency:SPAN", default: 4.5e9, left: 2e7,
         getter: {q: ":FREQ:SPAN?", r: "{:.0f}"}, setter: {q: ":FREQ:SPAN {}"},
         specs: {type: float, min: 0, max: 4.5e9}, unit: Hz}
      start:
        {scpi: "[:SENSe]:FREQuency:STARt", default: 0, getter: {q: ":FREQ:STAR?", r: "{:.0f}"},
         setter: {q: ":FREQ:STAR {}"}, specs: {type: float, min: 0, max: 4.5e9}, unit: Hz}
      stop:
        {scpi: "[:SENSe]:FREQuency:STOP", default: 4.5e9, getter: {q: ":FREQ:STOP?", r: "{:.0f}"},
         setter: {q: ":FREQ:STOP {}"}, specs: {type: float, min: 0, max: 4.5e9}, unit: Hz}
      least_span: # other than zero
        {default: 100, specs: {type: float}}
      rbw:
        {scpi: "[:SENSe]:BANDwidth[:RESolution]", default: 1e6, left: 3e4,
         getter: {q: ":BAND?", r: "{:.0f}"}, setter: {q: ":BAND {}"},
         specs: {type: float, min: 10, max: 3e6}, unit: Hz, decade: [1, 3], snap: down}
      rbw_auto:
        {scpi: "[:SENSe]:BANDwidth[:RESolution]:AUTO", default: 1, left: 0,
         getter: {q: ":BAND:AUTO?", r: "{}"}, setter: {q: ":BAND:AUTO {}"},
         specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      vbw:
        {scpi: "[:SENSe]:BANDwidth:VIDeo", default: 1e6, left: 100,
         getter: {q: ":BAND:VID?", r: "{:.0f}"}, setter: {q: ":BAND:VID {}"},
         specs: {type: float, min: 1, max: 3e6}, unit: Hz, decade: [1, 3], snap: down}
      vbw_auto:
        {scpi: "[:SENSe]:BANDwidth:VIDeo:AUTO", default: 1, left: 0,
         getter: {q: ":BAND:VID:AUTO?", r: "{}"}, setter: {q: ":BAND:VID:AUTO {}"},
         specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      sweep_time:
        {scpi: "[:SENSe]:SWEep:TIME", default: 0.01, getter: {q: ":SWE:TIME?", r: "{:.6E}"},
         setter: {q: ":SWE:TIME {}"}, specs: {type: float, min: 2e-05, max: 1500}, unit: s}
      sweep_time_auto:
        {scpi: "[:SENSe]:SWEep:TIME:AUTO", default: 1, getter: {q: ":SWE:TIME:AUTO?", r: "{}"},
         setter: {q: ":SWE:TIME:AUTO {}"}, specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      reference:
        {scpi: ":DISPlay:WINdow:TRACe:Y[:SCALe]:RLEVel", default: 0, left: -40,
         getter: {q: ":DISP:WIN:TRAC:Y:RLEV?", r: "{:.6E}"},
         setter: {q: ":DISP:WIN:TRAC:Y:RLEV {}"}, specs: {type: float, min: -100, max: 20},
         unit: dBm}
      level_offset:
        {scpi: ":DISPlay:WINdow:TRACe:Y[:SCALe]:RLEVel:OFFSet", default: 0, left: 13,
         getter: {q: ":DISP:WIN:TRAC:Y:RLEV:OFFS?", r: "{:.6E}"},
         setter: {q: ":DISP:WIN:TRAC:Y:RLEV:OFFS {}"}, specs: {type: float, min: -200, max: 200},
         unit: dB}
      attenuation:
        {scpi: "[:SENSe]:POWer[:RF]:ATTenuation", default: 10, left: 0,
         getter: {q: ":POW:ATT?", r: "{:.0f}"}, setter: {q: ":POW:ATT {}"},
         specs: {type: float, min: 0, max: 50}, unit: dB, step: 1}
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
        {scpi: ":CALCulate:MARKer#:X", default: 0, getter: {q: ":CALC:MARK:X?", r: "{:.0f}"},
         setter: {q: ":CALC:MARK:X {}"}, specs: {type: float, min: 0, max: 4.5e9}, unit: Hz}
      points:
        {scpi: "[:SENSe]:SWEep:POINts", default: 801, left: 201,
         getter: {q: ":SWE:POIN?", r: "{:.0f}"}, setter: {q: ":SWE:POIN {}"},
         specs: {type: float, min: 101, max: 10001}, step: 1}
      mode:
        {scpi: ":INSTrument[:SELect]", default: SA, left: RTSA, getter: {q: ":INST?", r: "{}"},
         setter: {q: ":INST {}"}, specs: {type: str, valid: [SA, RTSA]},
         choices: {SA: none, RTSA: other}, traits: [kept]}
      preamp:
        {scpi: "[:SENSe]:POWer[:RF]:GAIN[:STATe]", default: 0, left: 1,
         getter: {q: ":POW:GAIN?", r: "{}"}, setter: {q: ":POW:GAIN {}"},
         specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      detector:
        {scpi: "[:SENSe]:DETector:TRACe#", default: POS,
         getter: {q: ":DET:TRAC?", r: "{}"}, setter: {q: ":DET:TRAC {}"},
         specs: {type: str, valid: [POS, NEG, SAMP, NORM, RMS, VAV]},
         choices: {POSitive: peak, NEGative: lowest, SAMPle: sample, NORMal: peak, RMS: power, VAVerage: voltage}}
      average_count:
        {scpi: ":TRACe:AVERage:COUNt", default: 100, getter: {q: ":TRAC:AVER:COUN?", r: "{:.0f}"},
         setter: {q: ":TRAC:AVER:COUN {}"}, specs: {type: float, min: 1, max: 1000}, step: 1}
      sweep_count:
        {scpi: "[:SENSe]:SWEep:COUNt", default: 1, getter: {q: ":SWE:COUN?", r: "{:.0f}"},
         setter: {q: ":SWE:COUN {}"}, specs: {type: float, min: 1, max: 9999}, step: 1}
      trace_mode:
        {scpi: ":TRACe#:MODE", default: WRIT, left: MAXH, getter: {q: ":TRAC:MODE?", r: "{}"},
         setter: {q: ":TRAC:MODE {}"},
         specs: {type: str, valid: [WRIT, MAXH, MINH, VIEW, BLAN, VID, POW]},
         choices: {WRITe: none, MAXHold: max-hold, MINHold: min-hold, VIEW: frozen, BLANk: frozen, VIDeoavg: log-average, POWeravg: power-average}}
      sweep_rules:
        {scpi: "[:SENSe]:SWEep:TIME:AUTO:RULes", default: NORM,
         getter: {q: ":SWE:TIME:AUTO:RUL?", r: "{}"}, setter: {q: ":SWE:TIME:AUTO:RUL {}"},
         specs: {type: str, valid: [NORM, ACC]}, choices: {NORMal: none, ACCuracy: accuracy}}
      format:
        {scpi: ":FORMat[:TRACe][:DATA]", default: ASC, left: "REAL,32",
         getter: {q: ":FORM?", r: "{}"}, setter: {q: ":FORM {}"},
         specs: {type: str, valid: [ASC, "REAL,32"]}, choices: {ASCii: ascii, "REAL,32": f4}}
      byte_order:
        {scpi: ":FORMat:BORDer", default: SWAP, left: NORM, getter: {q: ":FORM:BORD?", r: "{}"},
         setter: {q: ":FORM:BORD {}"}, specs: {type: str, valid: [NORM, SWAP]},
         choices: {NORMal: big, SWAPped: little}}
      alignment:
        {scpi: ":CALibration:AUTO", default: 1, getter: {q: ":CAL:AUTO?", r: "{}"},
         setter: {q: ":CAL:AUTO {}"}, specs: {type: str, valid: [0, 1, "OFF", "ON"]},
         traits: [kept]}
      tracking_generator: # on -TG units only
        {scpi: ":OUTPut[:STATe]", default: 0, getter: {q: ":OUTP?", r: "{}"},
         setter: {q: ":OUTP {}"}, specs: {type: str, valid: [0, 1, "OFF", "ON"]}, traits: [missing]}
      event_enable:
        {scpi: "*ESE", default: 0, getter: {q: "*ESE?", r: "{:.0f}"}, setter: {q: "*ESE {}"},
         specs: {type: float, min: 0, max: 255}, step: 1, traits: [kept]}
      service_enable:
        {scpi: "*SRE", default: 0, getter: {q: "*SRE?", r: "{:.0f}"}, setter: {q: "*SRE {}"},
         specs: {type: float, min: 0, max: 255}, step: 1, traits: [kept]}
    coupled:
      kind: analyzer
      figures:
        {danl: -138.5, toi: 10, soi: 40, phase_noise: -102, sweep_overhead: "80 ms",
         query_time: "4 ms", shape_factor: 5, mode_time: "8 s"}
      quirks: [unknown-query-kills-socket, log-video-filter]
      variants:
        RSA5065:
          replies: {"*IDN?": "Rigol Technologies,RSA5065,RSA5A000000003,00.03.00"}
          properties:
            centre: {specs: {max: 6.5e9}, default: 3.25e9}
            span: {specs: {max: 6.5e9}, default: 6.5e9}
            start: {specs: {max: 6.5e9}}
            stop: {specs: {max: 6.5e9}, default: 6.5e9}
        early-opc: # *OPC? does not wait for the sweep
          quirks: [opc-returns-early]
