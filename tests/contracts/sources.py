"""What the Vyper sources say, read with the compiler's own parser."""

from functools import cache

from vyper import ast

from contracts.build import SOURCES


@cache
def modules():
    return {path.stem: ast.parse_to_ast(path.read_text()) for path in sorted(SOURCES.rglob("*.vy"))}


def reasons():
    """The cause and the number of figures of every `assert` and `raise`."""
    for name, module in modules().items():
        for node in module.get_descendants((ast.Assert, ast.Raise)):
            reason = node.msg if isinstance(node, ast.Assert) else node.exc
            assert reason is not None, f"{name}.vy:{node.lineno} refuses without a cause"
            if isinstance(reason, ast.Str):
                yield reason.value, 0
            else:
                cause, figures = reason.args
                yield cause.value, len(figures.elements)


def constants(module):
    """Those that are plain numbers."""
    declared = modules()[module].get_children(ast.VariableDecl)
    return {node.target.id: node.value.value for node in declared if isinstance(node.value, ast.Int)}


def structs(contract):
    """The fields and their types, of the contract's own structs and those of the shared modules."""
    shared = [path.stem for path in (SOURCES / "modules").glob("*.vy")]
    return {
        struct.name: [(field.target.id, field.annotation.node_source_code) for field in struct.body]
        for module in (*shared, contract)
        for struct in modules()[module].get_children(ast.StructDef)
    }
