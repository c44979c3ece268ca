"""A hash of the code that a function can reach, which decides when its results are stale.

Sources are parsed and never imported. A definition counts if reachable code names it, and a method
or a module's member counts if reachable code uses an attribute of that name, on any object. That
errs towards too much. Comments, docstrings, layout, type hints and the wording of errors do not
count; the versions of the libraries that reachable code uses do.
"""

import ast
import hashlib
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache
from importlib import metadata
from pathlib import Path

SOURCES = Path(__file__).parents[3]

_FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef)
# Decorators that make a function matter although nothing names it.
_REGISTERING = ("overload", "register")
# Every fit passes through these modules, and they decide no number.
_BYSTANDERS = ("lanolem.common.progress", "lanolem.compiling.cache")

Imports = dict[str, list[str]]  # a local name, and the dotted names that it may stand for


def fingerprint(*entries: str, root: Path = SOURCES, without: Iterable[str] = ()) -> str:
    """Hash what the entries reach. Each is a dotted name, such as `package.module.function`.

    `without` names methods that run, but whose results the entries discard.
    """
    text = "\n".join(f"{name}\n{code}" for name, code in sorted(reachable(entries, root, without)))
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def reachable(
    entries: Iterable[str], root: Path = SOURCES, without: Iterable[str] = ()
) -> set[tuple[str, str]]:
    """The (module, code) of each reachable definition, and the (library, version) of each used."""
    walk = _Walk(root)
    for entry in entries:
        walk.follow(entry)
    walk.finish(set(without))
    return walk.found


class _Module:
    """The top level of one source file."""

    def __init__(self, name: str, path: Path) -> None:
        self.name = name
        self.package = name if path.name == "__init__.py" else name.rpartition(".")[0]
        self.definitions: dict[str, list[ast.stmt]] = defaultdict(list)
        self.effects: list[ast.stmt] = []  # statements that act on import
        body = _Strip().visit(ast.parse(path.read_text(encoding="utf-8"))).body
        outside = [node for node in body if not isinstance(node, (*_FUNCTIONS, ast.ClassDef))]
        self.imports = _imports(outside, self.package)
        for node in body:
            for bound in _bound_names(node):
                self.definitions[bound].append(node)
            if _acts_on_import(node):
                self.effects.append(node)


class _Walk:
    def __init__(self, root: Path) -> None:
        self.root = root
        self.found: set[tuple[str, str]] = set()
        self._modules: dict[str, _Module] = {}
        self._seen: set[object] = set()
        self._attributes: set[str] = set()
        # What becomes reachable once an attribute of this name is used.
        self._waiting: dict[str, list[tuple[_Module, ast.stmt | None]]] = defaultdict(list)

    def follow(self, dotted: str) -> None:
        if dotted.startswith(_BYSTANDERS) or not self._is_new(dotted):
            return
        top = dotted.partition(".")[0]
        parent, _, name = dotted.rpartition(".")
        if not (self.root / top).is_dir():
            if version := _version(top):
                self.found.add((top, version))
        elif module := self._load(dotted):
            for member in [*module.definitions, *module.imports]:
                self._waiting[member].append((module, None))
        elif not ((module := self._load(parent)) and self._resolve(module, name)):
            raise LookupError(f"{dotted} is not defined in {self.root}")

    def finish(self, without: set[str]) -> None:
        while ready := (self._attributes - without) & self._waiting.keys():
            for name in ready:
                for module, method in self._waiting.pop(name):
                    if method is None:
                        self._resolve(module, name)
                    else:
                        self._visit(module, method)

    def _is_new(self, key: object) -> bool:
        new = key not in self._seen
        self._seen.add(key)
        return new

    def _load(self, name: str) -> _Module | None:
        if name not in self._modules:
            stem = self.root.joinpath(*name.split("."))
            paths = [p for p in (stem / "__init__.py", stem.with_suffix(".py")) if p.is_file()]
            if not paths:
                return None
            module = self._modules[name] = _parse(name, paths[0], paths[0].stat().st_mtime_ns)
            for node in module.effects:
                self._visit(module, node)
        return self._modules[name]

    def _resolve(self, module: _Module, name: str) -> bool:
        for node in module.definitions.get(name, ()):
            self._visit(module, node)
        for dotted in module.imports.get(name, ()):
            self.follow(dotted)
        return name in module.definitions or name in module.imports

    def _visit(self, module: _Module, node: ast.stmt) -> None:
        if not self._is_new(node):
            return
        if isinstance(node, ast.ClassDef) and not self._has_foreign_base(module, node):
            methods = [m for m in node.body if isinstance(m, _FUNCTIONS) and m.name[:2] != "__"]
            for method in methods:
                self._waiting[method.name].append((module, method))
            rest = [member for member in node.body if member not in methods]
            node = ast.ClassDef(**{**vars(node), "body": rest})
        self.found.add((module.name, ast.unparse(node)))
        local = _imports([node], module.package)
        for part in ast.walk(node):
            if isinstance(part, ast.Name) and part.id in local:
                for dotted in local[part.id]:
                    self.follow(dotted)
            elif isinstance(part, ast.Name):
                self._resolve(module, part.id)
            elif isinstance(part, ast.Attribute):
                self._attributes.add(part.attr)
            elif isinstance(part, ast.Call) and ast.unparse(part.func) == "getattr":
                self._attributes.add(ast.unparse(part.args[1]).strip("'"))

    def _has_foreign_base(self, module: _Module, node: ast.ClassDef) -> bool:
        """Whether another library may call methods that no code of ours names."""
        names = {n.id for base in node.bases for n in ast.walk(base) if isinstance(n, ast.Name)}
        tops = {dotted.split(".")[0] for name in names for dotted in module.imports.get(name, ())}
        return any(_version(top) and not (self.root / top).is_dir() for top in tops)


class _Strip(ast.NodeTransformer):
    """Remove what cannot change a result."""

    def visit_Expr(self, node: ast.Expr) -> ast.AST | None:
        return None if isinstance(node.value, ast.Constant) else self.generic_visit(node)

    def visit_Raise(self, node: ast.Raise) -> ast.AST:
        if isinstance(node.exc, ast.Call):
            node.exc = node.exc.func
        return node

    def visit_arg(self, node: ast.arg) -> ast.AST:
        node.annotation = None
        return node

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        node.returns = None
        return self.generic_visit(node)

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.AST:
        node.annotation = ast.Constant(...)
        return self.generic_visit(node)


@cache
def _parse(name: str, path: Path, _modified: int) -> _Module:
    return _Module(name, path)


@cache
def _version(library: str) -> str:
    if library in sys.stdlib_module_names:
        return ""
    try:
        return metadata.version({"sklearn": "scikit-learn"}.get(library, library))
    except metadata.PackageNotFoundError:
        return ""


def _imports(nodes: Iterable[ast.stmt], package: str) -> Imports:
    imports: Imports = defaultdict(list)
    for node in (part for top in nodes for part in ast.walk(top)):
        if isinstance(node, ast.Import):
            for alias in node.names:
                imports[alias.asname or alias.name.partition(".")[0]].append(alias.name)
        elif isinstance(node, ast.ImportFrom):
            above = package.rsplit(".", node.level - 1)[:1] if node.level else []
            source = ".".join(above + ([node.module] if node.module else []))
            for alias in node.names:
                imports[alias.asname or alias.name].append(f"{source}.{alias.name}")
    return imports


def _bound_names(node: ast.stmt) -> Iterator[str]:
    if isinstance(node, (*_FUNCTIONS, ast.ClassDef)):
        yield node.name
    else:
        for part in ast.walk(node):
            if isinstance(part, ast.Name) and isinstance(part.ctx, ast.Store):
                yield part.id


def _acts_on_import(node: ast.stmt) -> bool:
    if isinstance(node, (*_FUNCTIONS, ast.ClassDef)):
        return any(word in ast.unparse(d) for d in node.decorator_list for word in _REGISTERING)
    if isinstance(node, ast.Assign):
        return any(isinstance(target, ast.Attribute | ast.Subscript) for target in node.targets)
    if isinstance(node, ast.If) and "TYPE_CHECKING" in ast.unparse(node.test):
        return False
    return not isinstance(node, ast.Import | ast.ImportFrom | ast.AnnAssign)
