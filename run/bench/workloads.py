"""The Python programs of run/bench/compare, and makers of inputs: workloads.py NAME [ARGUMENT].

Each imports its own packages, so that it needs no other's, and no other's pool of threads starts.
"""

import hashlib
import random
import sys
from typing import Any

# NumPy is not installed where this file is checked.
Array = Any
Shapes = dict[str, int | tuple[int, int]]


def text(megabytes: str) -> None:
    """Lines of 72 bytes from a small vocabulary, so that they compress."""
    chance = random.Random(1)
    words = [chance.randbytes(4).hex() for _ in range(5000)]
    for _ in range(int(float(megabytes) * 1e6 / 72)):
        print(" ".join(chance.choices(words, k=8)))


def image() -> None:
    sys.stdout.buffer.write(b"P6 500 400 255\n" + random.Random(1).randbytes(600_000))


def uniform(*shape: int, seed: int = 1) -> Array:
    import numpy as np

    return np.random.default_rng(seed).random(shape)


def products() -> Array:
    from numpy.linalg import solve

    matrix = uniform(400, 400)
    for _ in range(150):
        solve(matrix, matrix[0])
        result = matrix @ matrix
    return result


def numpy() -> Array:
    from numpy.linalg import solve

    matrix = uniform(400, 400)
    for _ in range(42):
        result = matrix @ solve(matrix, matrix.T)
    return result


def well_conditioned(seed: int) -> Array:
    import numpy as np

    return uniform(300, 300, seed=seed) + 300 * np.eye(300)


def pool_task(seed: int) -> Array:
    from numpy.linalg import solve

    matrix = well_conditioned(seed)
    return sum(solve(matrix, matrix @ matrix).trace() for _ in range(15))


def numpy_pool() -> Array:
    import multiprocessing

    import numpy as np

    with multiprocessing.get_context("fork").Pool(2) as pool:
        return np.array(pool.map(pool_task, range(8), 1))


def pytest_generate_tests(metafunc: Any) -> None:
    metafunc.parametrize("seed", range(8))


def test_solution_fits(seed: int) -> None:
    import numpy as np

    matrix = well_conditioned(seed)
    for _ in range(2):
        solution = np.linalg.solve(matrix, matrix.T)
        assert np.allclose(matrix @ solution, matrix.T)
    solution.tofile(f"{seed}.result")


def samples() -> tuple[Array, Array]:
    import numpy as np

    x = uniform(20000, 20)
    return x, x[:, 0] * x[:, 1] + np.sin(9 * x[:, 2])


def scikit_learn() -> Array:
    from sklearn.ensemble import HistGradientBoostingRegressor

    x, y = samples()
    return HistGradientBoostingRegressor(max_iter=150, early_stopping=False).fit(x, y).predict(x)


def lightgbm() -> Array:
    from lightgbm import Dataset, train

    x, y = samples()
    return train({"verbose": -1, "force_col_wise": True}, Dataset(x, y), 300).predict(x)


def xgboost() -> Array:
    from xgboost import DMatrix, train

    data = DMatrix(*samples())
    return train({}, data, 100).predict(data)


def pytorch() -> Array:
    import torch

    torch.manual_seed(1)
    values = torch.rand(500, 500)
    for _ in range(500):
        values = torch.softmax(torch.tanh(values + values.sum(0)) * 3 + values, 1) * 500
    return values.numpy()


def numba() -> Array:
    import numpy as np
    from numba import config, njit, prange

    config.THREADING_LAYER = "omp"

    def step(x: Array, y: Array) -> float:
        total = 0.0
        for row in prange(len(y)):
            y[row] = np.sin(y[row] + x[row, 0])
            total += y[row]
        return total

    (x, y), compiled = samples(), njit(parallel=True)(step)
    return np.array([compiled(x, y) for _ in range(3000)])


def onnx_model() -> None:
    import numpy as np
    from onnx import TensorProto, helper, numpy_helper, save

    chance, nodes, weights = np.random.default_rng(1), [], []
    for at in range(8):
        values = chance.normal(0, 0.1, (256, 256)).astype("float32")
        weights.append(numpy_helper.from_array(values, f"weights{at}"))
        nodes.append(helper.make_node("MatMul", [f"in{at}", f"weights{at}"], [f"sum{at}"]))
        nodes.append(helper.make_node("Tanh", [f"sum{at}"], [f"in{at + 1}"]))
    first, last = (
        [helper.make_tensor_value_info(it, TensorProto.FLOAT, [64, 256])] for it in ("in0", "in8")
    )
    graph = helper.make_graph(nodes, "perceptron", first, last, weights)
    model = helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 17)])
    save(model, "model.onnx")


def onnxruntime() -> Array:
    from onnxruntime import InferenceSession

    session = InferenceSession("model.onnx", providers=["CPUExecutionProvider"])
    result = uniform(64, 256).astype("float32")
    for _ in range(420):
        [result] = session.run(None, {"in0": result})
    return result


def llama_model() -> None:
    import numpy as np
    from gguf import GGUFWriter, TokenType

    width, hidden, layers = 256, 768, 4
    tokens = ["<unk>", "<s>", "</s>", "\u2581", *"abcdefghijklmnopqrstuvwxyz"]
    kinds = [TokenType.UNKNOWN, TokenType.CONTROL, TokenType.CONTROL]
    kinds += [TokenType.NORMAL] * (len(tokens) - len(kinds)) + [TokenType.BYTE] * 256
    writer = GGUFWriter("model.gguf", "llama")
    writer.add_context_length(2048)
    writer.add_embedding_length(width)
    writer.add_feed_forward_length(hidden)
    writer.add_block_count(layers)
    writer.add_head_count(4)
    writer.add_layer_norm_rms_eps(1e-5)
    writer.add_tokenizer_model("llama")
    writer.add_token_list([*tokens, *(f"<0x{byte:02X}>" for byte in range(256))])
    writer.add_token_types(kinds)
    shapes: Shapes = dict(token_embd=(len(kinds), width), output=(len(kinds), width))
    shapes.update(output_norm=width)
    layer: Shapes = {f"attn_{it}": (width, width) for it in ("q", "k", "v", "output")}
    layer.update(ffn_gate=(hidden, width), ffn_up=(hidden, width), ffn_down=(width, hidden))
    layer.update(attn_norm=width, ffn_norm=width)
    shapes.update({f"blk.{at}.{name}": it for at in range(layers) for name, it in layer.items()})
    chance = np.random.default_rng(1)
    for name, shape in shapes.items():
        values = np.ones(shape) if name.endswith("norm") else chance.normal(0, 0.1, shape)
        writer.add_tensor(f"{name}.weight", values.astype("float32"))
    writer.write_header_to_file()
    writer.write_kv_data_to_file()
    writer.write_tensors_to_file()
    writer.close()


if __name__ == "__main__":
    array = globals()[sys.argv[1].replace("-", "_")](*sys.argv[2:])
    if array is not None:
        print(hashlib.sha256(array.tobytes()).hexdigest())
