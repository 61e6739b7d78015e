# Siglent SDG function generators; an SDG2122X by default, with two channels. It has no error
# queue. Replies repeat the header, and list names and values with units. In combine mode, an output
# also carries the other channel's tone, even while that channel is off. The last user left that
# mode on, with a square wave, a DC offset and the volts shown for a high impedance.
# Loads in the stock pyvisa-sim backend, which has channel 1 only, and follows one value in a reply.
# docs/simulation.md explains the keys that the coupled backend adds.
spec: "1.1"
resources:
  TCPIP::siglent-sdg.invalid::INSTR: {device: siglent-sdg}
  TCPIP::siglent-sdg.invalid::5025::SOCKET: {device: siglent-sdg}
devices:
  siglent-sdg:
    eom:
      TCPIP INSTR: {q: "\n", r: "\n"}
      TCPIP SOCKET: {q: "\n", r: "\n"}
    error: {}
    dialogues:
      - {q: "*IDN?", r: "Siglent Technologies,SDG2122X,SDG2XA00000001,2.01.01.37R3"}
      - {q: "*RST", does: reset}
      - {q: "*OPC?", r: 1, does: complete}
      - {q: "C1:BASIC_WAVE", scpi: "C1:BSWV|BASIC_WAVE", does: set_wave, takes: ["..."]}
      - {q: "C1:BASIC_WAVE?", r: "C1:BSWV WVTP,SINE,FRQ,1000HZ,AMP,4V,OFST,0V",
         scpi: "C1:BSWV|BASIC_WAVE?", does: wave}
      - {q: "C1:OUTPUT", scpi: "C1:OUTPut", does: set_output, takes: ["..."]}
      - {q: "C1:OUTPUT?", r: "C1:OUTP OFF,LOAD,HZ,PLRT,NOR", scpi: "C1:OUTPut?", does: output}
      - {q: "C1:COMBINE?", r: "C1:CMBN OFF", scpi: "C1:CMBN|COMBINE?", does: combine}
    properties:
      frequency:
        {default: 1000, left: 1e7, setter: {q: "C1:BSWV FRQ,{}"},
         getter: {q: "C1:BSWV?", r: "C1:BSWV WVTP,SINE,FRQ,{:.10g}HZ,AMP,4V,OFST,0V"},
         specs: {type: float, min: 1e-6, max: 1.2e8}, unit: Hz}
      amplitude: # peak to peak, across 50 ohm
        {default: 2, setter: {q: "C1:BSWV AMP,{}"}, specs: {type: float, min: 0.001, max: 5},
         unit: V}
      offset:
        {default: 0, left: 1.25, setter: {q: "C1:BSWV OFST,{}"},
         specs: {type: float, min: -5, max: 5}, unit: V}
      wave:
        {default: SINE, left: SQUARE, setter: {q: "C1:BSWV WVTP,{}"}, specs: {type: str}}
      load:
        {default: HZ, setter: {q: "C1:OUTP LOAD,{}"}, specs: {type: str}}
      output:
        {default: "OFF", setter: {q: "C1:OUTP {}"},
         getter: {q: "C1:OUTP?", r: "C1:OUTP {},LOAD,HZ,PLRT,NOR"}, specs: {type: str}}
      combine:
        {scpi: "C1:CMBN|COMBINE", default: 0, left: 1, setter: {q: "C1:CMBN {}"},
         specs: {type: str, valid: ["OFF", "ON", 0, 1]}}
    coupled:
      kind: generator
      channels: 2
      figures:
        {phase_noise: -115, settling_time: "30 ms", query_time: "8 ms"}
      quirks: [function-generator, one-command, opc-returns-early]
      variants:
        SDG6052X:
          replies: {"*IDN?": "Siglent Technologies,SDG6052X,SDG6XA00000001,6.01.01.36"}
          properties:
            frequency: {specs: {max: 5e8}}
        bare: # without the commands that nobody has confirmed
          without: ["*RST", "*OPC?", "C1:COMBINE?"]
