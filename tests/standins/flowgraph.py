"""A real GNU Radio flowgraph, for the system's Python: some tones, and a sink for each keep-one-in branch.

Usage: flowgraph.py SCENE, where SCENE is JSON with `rate_hz`, `tones_hz` and `sinks`.
"""

import json
import sys

if __name__ == "__main__":
    import pmt
    from gnuradio import analog, blocks, gr, zeromq

    def tag(offset, value):
        return gr.tag_utils.python_to_tag((offset, pmt.intern("note"), value, pmt.PMT_F))

    scene = json.loads(sys.argv[1])
    rate_hz, item = scene["rate_hz"], gr.sizeof_gr_complex
    values = [
        *map(pmt.to_pmt, [True, None, "text", 7, 2**40, 0.5, 1j, (1, 2.0), [1, "a"], {"key": {"inner": 3}}]),
        pmt.from_uint64(2**63),
        pmt.cons(pmt.PMT_T, pmt.PMT_F),
        pmt.init_u8vector(3, [1, 2, 3]),
        pmt.init_s16vector(1, [1]),
        pmt.init_f32vector(2, [1, 2]),
        pmt.init_c64vector(2, [1j, 2]),
    ]
    tagged = blocks.vector_source_c([0] * 50_000, True, 1, [tag(1000 * n, value) for n, value in enumerate(values)])
    sources = [tagged, analog.fastnoise_source_c(analog.GR_GAUSSIAN, 0.02, 1, 1 << 16)]
    sources += [analog.sig_source_c(rate_hz, analog.GR_COS_WAVE, tone_hz, 0.2) for tone_hz in scene["tones_hz"]]

    graph, total, throttle = gr.top_block(), blocks.add_cc(), blocks.throttle(item, rate_hz)
    for port, source in enumerate(sources):
        graph.connect(source, (total, port))
    graph.connect(total, throttle)
    for sink in scene["sinks"]:
        settings = item, 1, sink["endpoint"], 100, sink["tags"], -1
        end = zeromq.pub_sink(*settings, sink.get("key", "")) if sink["sink"] == "pub" else zeromq.push_sink(*settings)
        graph.connect(throttle, blocks.keep_one_in_n(item, sink["factor"]), end)
    graph.start()
    print("running", flush=True)
    sys.stdin.read()
    graph.stop()
