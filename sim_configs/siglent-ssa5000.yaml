# Siglent SSA5000A analyzers; an SSA5085A by default. As on the SSA3000X, there is no error queue
# and no overload flag, and the trace ends with a comma. The trace's number is part of the header.
# Loads in the stock pyvisa-sim backend, which takes only the spellings under `q`.
# docs/simulation.md explains the keys that the coupled backend adds.
spec: "1.1"
resources:
  TCPIP::siglent-ssa5000.invalid::INSTR: {device: siglent-ssa5000}
  TCPIP::siglent-ssa5000.invalid::5025::SOCKET: {device: siglent-ssa5000}
devices:
  siglent-ssa5000:
    eom:
      TCPIP INSTR: {q: "\n", r: "\n"}
      TCPIP SOCKET: {q: "\n", r: "\n"}
    error: {} # no queue: :SYST:ERR? is never answered
    dialogues:
      - {q: "*IDN?", r: "Siglent Technologies,SSA5085A,SSA5AA00000003,1.1.2.2.0"}
      - {q: "*RST", does: reset}
      - {q: ":SYST:PRES", scpi: ":SYSTem:PRESet", does: reset}
      - {q: "*CLS", does: clear}
      - {q: "*WAI", does: wait}
      - {q: "*OPC?", r: 1, does: complete}
      - {q: "*ESR?", r: 0, does: event_status}
      - {q: ":INIT", scpi: ":INITiate[:IMMediate]", does: sweep}
      - {q: ":TRAC1?", r: "{RANDOM(-92, -88, 751):.5E}", scpi: ":TRACe#[:DATA]?", does: trace}
      - {q: ":CALC:MARK:MAX", scpi: ":CALCulate:MARKer#:MAXimum[:PEAK]", does: marker_peak}
      - {q: ":CALC:MARK:MAX:NEXT", scpi: ":CALCulate:MARKer#:MAXimum:NEXT", does: marker_next}
      - {q: ":CALC:MARK:Y?", r: -9.00000000E+01, scpi: ":CALCulate:MARKer#:Y?", does: marker_level}
      - {q: ":FREQ:SPAN:ZERO", scpi: "[:SENSe]:FREQuency:SPAN:ZERO", does: zero_span}
      - {q: ":AVER:TRAC:CLE", scpi: "[:SENSe]:AVERage:TRACe#:CLEar", does: restart_average}
      - {q: "*OPC", does: flag_completion}
      - {q: "*STB?", r: 0, does: status_byte}
      - {q: "*TST?", r: 0}
    properties:
      centre:
        {scpi: "[:SENSe]:FREQuency:CENTer", default: 1.325e10, left: 4.3392e8,
         getter: {q: ":FREQ:CENT?", r: "{:.9E}"}, setter: {q: ":FREQ:CENT {}"},
         specs: {type: float, min: 0, max: 2.65e10}, unit: Hz}
      span:
        {scpi: "[:SENSe]:FREQuency:SPAN", default: 2.65e10, left: 2e7,
         getter: {q: ":FREQ:SPAN?", r: "{:.9E}"}, setter: {q: ":FREQ:SPAN {}"},
         specs: {type: float, min: 0, max: 2.65e10}, unit: Hz}
      start:
        {scpi: "[:SENSe]:FREQuency:STARt", default: 0, getter: {q: ":FREQ:STAR?", r: "{:.9E}"},
         setter: {q: ":FREQ:STAR {}"}, specs: {type: float, min: 0, max: 2.65e10}, unit: Hz}
      stop:
        {scpi: "[:SENSe]:FREQuency:STOP", default: 2.65e10, getter: {q: ":FREQ:STOP?", r: "{:.9E}"},
         setter: {q: ":FREQ:STOP {}"}, specs: {type: float, min: 0, max: 2.65e10}, unit: Hz}
      least_span: # other than zero
        {default: 100, specs: {type: float}}
      rbw:
        {scpi: "[:SENSe]:BWIDth[:RESolution]", default: 1e6, left: 3e4,
         getter: {q: ":BWID?", r: "{:.9E}"}, setter: {q: ":BWID {}"},
         specs: {type: float, min: 1, max: 1e6}, unit: Hz, decade: [1, 3], snap: up}
      rbw_auto:
        {scpi: "[:SENSe]:BWIDth[:RESolution]:AUTO", default: 1, left: 0,
         getter: {q: ":BWID:AUTO?", r: "{}"}, setter: {q: ":BWID:AUTO {}"},
         specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      vbw:
        {scpi: "[:SENSe]:BWIDth:VIDeo", default: 1e6, left: 100,
         getter: {q: ":BWID:VID?", r: "{:.9E}"}, setter: {q: ":BWID:VID {}"},
         specs: {type: float, min: 1, max: 1e6}, unit: Hz, decade: [1, 3], snap: up}
      vbw_auto:
        {scpi: "[:SENSe]:BWIDth:VIDeo:AUTO", default: 1, left: 0,
         getter: {q: ":BWID:VID:AUTO?", r: "{}"}, setter: {q: ":BWID:VID:AUTO {}"},
         specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      sweep_time:
        {scpi: "[:SENSe]:SWEep:TIME", default: 0.01, getter: {q: ":SWE:TIME?", r: "{:.9E}"},
         setter: {q: ":SWE:TIME {}"}, specs: {type: float, min: 0.00045, max: 1500}, unit: s}
      sweep_time_auto:
        {scpi: "[:SENSe]:SWEep:TIME:AUTO", default: 1, getter: {q: ":SWE:TIME:AUTO?", r: "{}"},
         setter: {q: ":SWE:TIME:AUTO {}"}, specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      reference:
        {scpi: ":DISPlay:WINDow:TRACe:Y[:SCALe]:RLEVel", default: 0, left: -40,
         getter: {q: ":DISP:WIND:TRAC:Y:RLEV?", r: "{:.9E}"},
         setter: {q: ":DISP:WIND:TRAC:Y:RLEV {}"}, specs: {type: float, min: -100, max: 30},
         unit: dBm}
      level_offset:
        {scpi: ":DISPlay:WINDow:TRACe:Y[:SCALe]:RLEVel:OFFSet", default: 0, left: 13,
         getter: {q: ":DISP:WIND:TRAC:Y:RLEV:OFFS?", r: "{:.9E}"},
         setter: {q: ":DISP:WIND:TRAC:Y:RLEV:OFFS {}"}, specs: {type: float, min: -200, max: 200},
         unit: dB}
      attenuation:
        {scpi: "[:SENSe]:POWer[:RF]:ATTenuation", default: 10, left: 0,
         getter: {q: ":POW:ATT?", r: "{:.0f}"}, setter: {q: ":POW:ATT {}"},
         specs: {type: float, min: 0, max: 50}, unit: dB, step: 2}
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
        {scpi: ":CALCulate:MARKer#:X", default: 0, getter: {q: ":CALC:MARK:X?", r: "{:.9E}"},
         setter: {q: ":CALC:MARK:X {}"}, specs: {type: float, min: 0, max: 2.65e10}, unit: Hz}
      mode:
        {scpi: ":INSTrument[:SELect]", default: SA, getter: {q: ":INST?", r: "{}"},
         setter: {q: ":INST {}"}, specs: {type: str, valid: [SA]}, choices: {SA: none}}
      measurement:
        {scpi: ":INSTrument:MEASure", default: "OFF", getter: {q: ":INST:MEAS?", r: "{}"},
         setter: {q: ":INST:MEAS {}"}, specs: {type: str, valid: ["OFF"]}, choices: {"OFF": none}}
      points:
        {scpi: "[:SENSe]:SWEep:POINts", default: 751, left: 201,
         getter: {q: ":SWE:POIN?", r: "{:.0f}"}, setter: {q: ":SWE:POIN {}"},
         specs: {type: float, min: 201, max: 10001}, step: 1}
      preamp:
        {scpi: "[:SENSe]:POWer[:RF]:GAIN[:STATe]", default: 0, left: 1,
         getter: {q: ":POW:GAIN?", r: "{}"}, setter: {q: ":POW:GAIN {}"},
         specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      detector:
        {scpi: "[:SENSe]:DETector:TRACe#[:FUNCtion]", default: POS,
         getter: {q: ":DET:TRAC?", r: "{}"}, setter: {q: ":DET:TRAC {}"},
         specs: {type: str, valid: [POS, NEG, SAMP, AVER, NORMAL]},
         choices: {POSitive: peak, NEGative: lowest, SAMPle: sample, AVERage: average, NORMAL: peak}}
      average_type:
        {scpi: "[:SENSe]:AVERage:TYPE", default: LOGP, getter: {q: ":AVER:TYPE?", r: "{}"},
         setter: {q: ":AVER:TYPE {}"}, specs: {type: str, valid: [LOGP, POW, VOLT]},
         choices: {LOGPower: log, POWer: power, VOLTage: voltage}}
      average_count:
        {scpi: "[:SENSe]:AVERage:TRACe#:COUNt", default: 100,
         getter: {q: ":AVER:TRAC:COUN?", r: "{:.0f}"}, setter: {q: ":AVER:TRAC:COUN {}"},
         specs: {type: float, min: 1, max: 999}, step: 1}
      sweep_count:
        {scpi: "[:SENSe]:SWEep:COUNt", default: 1, getter: {q: ":SWE:COUN?", r: "{:.0f}"},
         setter: {q: ":SWE:COUN {}"}, specs: {type: float, min: 1, max: 99999}, step: 1}
      trace_mode:
        {scpi: ":TRACe#:TYPE", default: WRIT, left: MAXH, getter: {q: ":TRAC:TYPE?", r: "{}"},
         setter: {q: ":TRAC:TYPE {}"},
         specs: {type: str, valid: [WRIT, AVER, MAXH, MINH]},
         choices: {WRITe: none, AVERage: average, MAXHold: max-hold, MINHold: min-hold}}
      sweep_type:
        {scpi: "[:SENSe]:SWEep:MODE", default: AUTO, getter: {q: ":SWE:MODE?", r: "{}"},
         setter: {q: ":SWE:MODE {}"}, specs: {type: str, valid: [AUTO, FFT, SWE]},
         choices: {AUTO: none, FFT: fft, SWEep: swept}}
      sweep_rules:
        {scpi: "[:SENSe]:SWEep:SPEed", default: NORM, getter: {q: ":SWE:SPE?", r: "{}"},
         setter: {q: ":SWE:SPE {}"}, specs: {type: str, valid: [NORM, ACCU]},
         choices: {NORMal: none, ACCUracy: accuracy}}
      format:
        {scpi: ":FORMat[:TRACe][:DATA]", default: ASC, left: REAL, getter: {q: ":FORM?", r: "{}"},
         setter: {q: ":FORM {}"}, specs: {type: str, valid: [ASC, REAL]},
         choices: {ASCii: ascii, REAL: f4}, traits: [kept]}
      tracking_generator:
        {scpi: ":OUTPut[:STATe]", default: 0, getter: {q: ":OUTP?", r: "{}"},
         setter: {q: ":OUTP {}"}, specs: {type: str, valid: [0, 1, "OFF", "ON"]}}
      event_enable:
        {scpi: "*ESE", default: 0, getter: {q: "*ESE?", r: "{:.0f}"}, setter: {q: "*ESE {}"},
         specs: {type: float, min: 0, max: 255}, step: 1, traits: [kept]}
      service_enable:
        {scpi: "*SRE", default: 0, getter: {q: "*SRE?", r: "{:.0f}"}, setter: {q: "*SRE {}"},
         specs: {type: float, min: 0, max: 255}, step: 1, traits: [kept]}
    coupled:
      kind: analyzer
      figures:
        {danl: -141, toi: 12, soi: 40, phase_noise: -105, max_mixer_level: -20, fft_below: 1e4,
         sweep_overhead: "40 ms", query_time: "3 ms", shape_factor: 4.8}
      quirks: [trailing-comma, bare-binary]
      variants:
        SSA5083A:
          replies: {"*IDN?": "Siglent Technologies,SSA5083A,SSA5AA00000003,1.1.2.2.0"}
          properties:
            centre: {specs: {max: 1.36e10}, default: 6.8e9}
            span: {specs: {max: 1.36e10}, default: 1.36e10}
            start: {specs: {max: 1.36e10}}
            stop: {specs: {max: 1.36e10}, default: 1.36e10}
        early-opc: # *OPC? does not wait for the sweep
          quirks: [opc-returns-early]
