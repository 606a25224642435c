"""Scripts that the situations run. They are text so that the linters need no PyPI packages."""

from programs import DIGEST

POOL = """
import multiprocessing, numpy
def task(seed):
    matrix = numpy.random.default_rng(seed).random((300, 300)) + 300 * numpy.eye(300)
    return sum(numpy.linalg.solve(matrix, matrix @ matrix).trace() for _ in range(15))
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(sum(pool.map(task, range(8), 1)).hex())
"""

SOLVER = f"""
import numpy
matrix = numpy.random.default_rng(1).random((400, 400))
for _ in range(42):
    result = matrix @ numpy.linalg.solve(matrix, matrix.T)
{DIGEST}"""

TESTS = """
import numpy, pytest
@pytest.mark.parametrize("seed", range(8))
def test_solution_fits(seed):
    matrix = numpy.random.default_rng(seed).random((300, 300)) + 300 * numpy.eye(300)
    for _ in range(2):
        solution = numpy.linalg.solve(matrix, matrix.T)
        assert numpy.allclose(matrix @ solution, matrix.T)
    solution.tofile(f"{seed}.result")
"""

ONNX_MODEL = """
import numpy, onnx
from onnx import helper, numpy_helper
chance, nodes, weights = numpy.random.default_rng(1), [], []
for layer in range(8):
    values = chance.normal(0, 0.1, (256, 256)).astype("float32")
    weights.append(numpy_helper.from_array(values, f"weights{layer}"))
    nodes.append(helper.make_node("MatMul", [f"in{layer}", f"weights{layer}"], [f"sum{layer}"]))
    nodes.append(helper.make_node("Tanh", [f"sum{layer}"], [f"in{layer + 1}"]))
first, last = (
    [helper.make_tensor_value_info(it, onnx.TensorProto.FLOAT, [64, 256])] for it in ("in0", "in8")
)
graph = helper.make_graph(nodes, "perceptron", first, last, weights)
model = helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 17)])
onnx.save(model, "model.onnx")
"""

ONNX_INFERENCE = f"""
import numpy, onnxruntime
session = onnxruntime.InferenceSession("model.onnx", providers=["CPUExecutionProvider"])
result = numpy.random.default_rng(1).random((64, 256), "float32")
for _ in range(420):
    [result] = session.run(None, dict(in0=result))
{DIGEST}"""

LLAMA_MODEL = """
import gguf, numpy
WIDTH, HIDDEN, LAYERS = 256, 768, 4
tokens = ["<unk>", "<s>", "</s>", "\\u2581", *"abcdefghijklmnopqrstuvwxyz"]
kinds = [gguf.TokenType.UNKNOWN, gguf.TokenType.CONTROL, gguf.TokenType.CONTROL]
writer = gguf.GGUFWriter("model.gguf", "llama")
writer.add_context_length(2048)
writer.add_embedding_length(WIDTH)
writer.add_feed_forward_length(HIDDEN)
writer.add_block_count(LAYERS)
writer.add_head_count(4)
writer.add_layer_norm_rms_eps(1e-5)
writer.add_tokenizer_model("llama")
writer.add_token_list([*tokens, *(f"<0x{byte:02X}>" for byte in range(256))])
kinds += [gguf.TokenType.NORMAL] * (len(tokens) - len(kinds)) + [gguf.TokenType.BYTE] * 256
writer.add_token_types(kinds)
shapes = dict(token_embd=(len(kinds), WIDTH), output=(len(kinds), WIDTH), output_norm=WIDTH)
layer = {f"attn_{it}": (WIDTH, WIDTH) for it in ("q", "k", "v", "output")}
layer.update(ffn_gate=(HIDDEN, WIDTH), ffn_up=(HIDDEN, WIDTH), ffn_down=(WIDTH, HIDDEN))
layer.update(attn_norm=WIDTH, ffn_norm=WIDTH)
shapes.update({f"blk.{at}.{name}": it for at in range(LAYERS) for name, it in layer.items()})
chance = numpy.random.default_rng(1)
for name, shape in shapes.items():
    values = numpy.ones(shape) if name.endswith("norm") else chance.normal(0, 0.1, shape)
    writer.add_tensor(f"{name}.weight", values.astype("float32"))
writer.write_header_to_file()
writer.write_kv_data_to_file()
writer.write_tensors_to_file()
writer.close()
"""

TINY_PROCESSES = """
for number in $(seq 200); do
    basename "folder/$number.txt" .txt | tr 0-9 a-j
    expr "$number" + 1
done
"""
