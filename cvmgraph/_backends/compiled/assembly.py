"""Write an LLVM function by running Python: arithmetic on a `Value` appends an instruction.

A Python loop or `if` is resolved while the code is written. `Code.range` and `Code.when` give those
that the code itself runs. The text is written directly, since `llvmlite.ir` takes longer to build
and print a long function than LLVM takes to compile it.
"""

import contextlib
import struct
from collections.abc import Callable, Iterable, Iterator, Sequence

WORD, NUMBER, ROW = "i64", "double", "i32"
NAME = "@entry"

_LONGEST_BLOCK = 800


def vector(lanes: int) -> str:
    """The type of so many numbers side by side. A processor with narrower registers splits it."""
    return f"<{lanes} x double>"


class Value:
    """A word, a number, a vector or a truth value. A number is spread to meet a vector."""

    __slots__ = ("_text", "code", "kind")

    def __init__(self, code: "Code", kind: str, text: str) -> None:
        self.code, self.kind, self._text = code, kind, text

    @property
    def text(self) -> str:
        return self._text

    @property
    def lanes(self) -> int:
        return int(self.kind[1 : self.kind.index(" ")]) if self.kind[0] == "<" else 0

    def _both(self, other: "Argument") -> tuple[str, str]:
        kind = other.kind if isinstance(other, Value) and self.kind == NUMBER else self.kind
        return kind, f"{kind} {self.code.text(self, kind)}, {self.code.text(other, kind)}"

    def _apply(self, on_words: str, on_numbers: str, other: "Argument") -> "Value":
        kind, operands = self._both(other)
        return self.code.emit(kind, f"{on_words if kind == WORD else on_numbers} {operands}")

    def _compare(self, on_words: str, on_numbers: str, other: "Argument") -> "Value":
        kind, operands = self._both(other)
        test = f"icmp {on_words}" if kind == WORD else f"fcmp {on_numbers}"
        return self.code.emit(kind.replace(NUMBER, "i1").replace(WORD, "i1"), f"{test} {operands}")

    # A sum may be fused with a product. A difference is not, so that equal terms cancel exactly.
    def __add__(self, other: "Argument") -> "Value":
        return self._apply("add", "fadd contract", other)

    def __mul__(self, other: "Argument") -> "Value":
        return self._apply("mul", "fmul contract", other)

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: "Argument") -> "Value":
        return self._apply("sub", "fsub", other)

    def __truediv__(self, other: "Argument") -> "Value":
        """Words are rounded toward 0."""
        return self._apply("sdiv", "fdiv", other)

    def __mod__(self, other: "Argument") -> "Value":
        return self._apply("srem", "frem", other)

    def __lt__(self, other: "Argument") -> "Value":
        return self._compare("slt", "olt", other)

    def __gt__(self, other: "Argument") -> "Value":
        return self._compare("sgt", "ogt", other)

    def equals(self, other: "Argument") -> "Value":
        return self._compare("eq", "oeq", other)

    def __bool__(self) -> bool:
        raise TypeError("a value is not known while the code is written; use Code.when")

    def choose(self, yes: "Value", no: "Argument") -> "Value":
        kind, code = yes.kind, self.code
        choices = f"{kind} {yes.text}, {kind} {code.text(no, kind)}"
        return code.emit(kind, f"select {self.kind} {self.text}, {choices}")

    def larger(self, other: "Argument") -> "Value":
        return (self > other).choose(self, other)

    def smaller(self, other: "Argument") -> "Value":
        return (self < other).choose(self, other)

    def shuffled(self, other: "Value", picks: Iterable[int]) -> "Value":
        """Some lanes of two vectors, which are numbered end to end."""
        mask = [f"i32 {pick}" for pick in picks]
        operands = f"{self.kind} {self.text}, {other.kind} {other.text}"
        return self.code.emit(
            vector(len(mask)), f"shufflevector {operands}, <{len(mask)} x i32> <{', '.join(mask)}>"
        )

    def across(self, combine: Callable[["Value", "Value"], "Value"]) -> "Value":
        """Reduce the lanes to one number."""
        value = self
        while half := value.lanes // 2:
            value = combine(*(value.shuffled(value, range(at, at + half)) for at in (0, half)))
        return self.code.emit(NUMBER, f"extractelement {value.kind} {value.text}, i32 0")

    def pointer(self, element: str) -> "Pointer":
        """What lies at the address that this word holds."""
        return Pointer(self.code.emit("ptr", f"inttoptr i64 {self.text} to ptr"), element)


Argument = Value | int | float


class Local(Value):
    """A value that a loop changes. Each use reads what it holds then."""

    __slots__ = ()

    @property
    def text(self) -> str:
        return self.now().text

    def now(self) -> Value:
        return self.code.emit(self.kind, f"load {self.kind}, ptr {self._text}")

    def set(self, value: Argument) -> None:
        self.code.do(f"store {self.kind} {self.code.text(value, self.kind)}, ptr {self._text}")

    def __iadd__(self, other: Argument) -> "Local":
        self.set(self + other)
        return self


class Pointer:
    """Indexed and advanced as in C."""

    __slots__ = ("_place", "code", "element")

    def __init__(self, place: Value, element: str) -> None:
        self.code, self._place, self.element = place.code, place, element

    @property
    def text(self) -> str:
        return self._place.text

    def of(self, element: str) -> "Pointer":
        return Pointer(self._place, element)

    def address(self) -> Value:
        return self.code.emit(WORD, f"ptrtoint ptr {self.text} to i64")

    def __add__(self, offset: Value | int) -> "Pointer":
        if isinstance(offset, int) and not offset:
            return self
        step = f"getelementptr {self.element}, ptr {self.text}, i64 {self.code.text(offset, WORD)}"
        return Pointer(self.code.emit("ptr", step), self.element)

    def __getitem__(self, offset: Value | int) -> Value:
        place, element = (self + offset).text, self.element
        if element != ROW:
            return self.code.emit(element, f"load {element}, ptr {place}, align 8")
        row = self.code.emit(ROW, f"load i32, ptr {place}")
        return self.code.emit(WORD, f"zext i32 {row.text} to i64")

    def __setitem__(self, offset: Value | int, value: Argument) -> None:
        stored = f"{self.element} {self.code.text(value, self.element)}"
        self.code.do(f"store {stored}, ptr {(self + offset).text}, align 8")

    def stream(self, value: Value) -> None:
        """Store an aligned line without reading it first, and past the caches. See `Code.fence`."""
        stored = f"{value.kind} {value.text}, ptr {self.text}"
        self.code.do(f"store {stored}, align 64, !nontemporal !{{i32 1}}")

    def first(self, count: int) -> list[Value]:
        return [self[offset] for offset in range(count)]

    def prefetch(self) -> None:
        """Into the second cache, which can wait for many more lines at once than the first."""
        self.code.do(f"call void @llvm.prefetch.p0(ptr {self.text}, i32 0, i32 2, i32 1)")


class Code:
    """One function. Its arguments are pointers to these elements, and it returns nothing."""

    def __init__(self, *elements: str) -> None:
        self._lines: list[str] = []
        self._variables: list[str] = []
        self._cut = 0
        self.arguments = [
            Pointer(Value(self, "ptr", f"%a{at}"), element) for at, element in enumerate(elements)
        ]

    def __str__(self) -> str:
        arguments = ", ".join(f"ptr {each.text}" for each in self.arguments)
        head = f'define void {NAME}({arguments}) nounwind "no-builtins" {{'
        end = "br label %end\nend:\nret void\n}"
        declared = "declare void @llvm.prefetch.p0(ptr, i32, i32, i32)"
        return "\n".join([declared, head, *self._variables, *self._lines, end])

    def do(self, instruction: str) -> None:
        self._lines.append(instruction)

    def emit(self, kind: str, instruction: str) -> Value:
        name = f"%v{len(self._lines)}"
        self._lines.append(f"{name} = {instruction}")
        return Value(self, kind, name)

    def text(self, operand: Argument, kind: str) -> str:
        """An operand as a value of this kind."""
        if not isinstance(operand, Value):
            if kind == WORD:
                return str(int(operand))
            bits = "0x" + struct.pack(">d", operand).hex()
            return bits if kind == NUMBER else f"splat (double {bits})"
        if operand.kind == kind:
            return operand.text
        assert operand.kind == NUMBER, (operand.kind, kind)
        one = self.emit(kind, f"insertelement {kind} poison, double {operand.text}, i32 0")
        return one.shuffled(one, [0] * one.lanes).text

    def value(self, operand: Argument, kind: str) -> Value:
        return Value(self, kind, self.text(operand, kind))

    def variable(self, first: Argument, kind: str = WORD) -> Local:
        variable = Local(self, kind, self.room(kind, 1).text)
        variable.set(first)
        return variable

    def room(self, element: str, count: int) -> Pointer:
        name = f"%r{len(self._variables)}"
        self._variables.append(f"{name} = alloca {element}, i32 {count}")
        return Pointer(Value(self, "ptr", name), element)

    def cut(self) -> None:
        """End a long block, since LLVM's time grows with the square of its length.

        It would join blocks again, were there not a way out that no aligned pointer takes.
        """
        if len(self._lines) > self._cut + _LONGEST_BLOCK:
            self._cut = at = len(self._lines)
            never = (self.arguments[0].address()).equals(2 * at + 1)
            self.do(f"br i1 {never.text}, label %end, label %cut{at}\ncut{at}:")

    def fence(self) -> None:
        """Let other threads see what was streamed."""
        self.do("fence seq_cst")

    def call(self, address: Value, arguments: Sequence[Pointer]) -> None:
        listed = ", ".join(f"ptr {each.text}" for each in arguments)
        self.do(f"call void {address.pointer(WORD).text}({listed})")

    @contextlib.contextmanager
    def when(self, condition: Value) -> Iterator[None]:
        label = f"if{len(self._lines)}"
        self.do(f"br i1 {condition.text}, label %{label}, label %{label}.end\n{label}:")
        yield
        self.do(f"br label %{label}.end\n{label}.end:")

    @contextlib.contextmanager
    def as_long_as(self, condition: Callable[[], Value]) -> Iterator[None]:
        label = f"while{len(self._lines)}"
        self.do(f"br label %{label}\n{label}:")
        self.do(f"br i1 {condition().text}, label %{label}.body, label %{label}.end\n{label}.body:")
        yield
        self.do(f"br label %{label}\n{label}.end:")

    def range(self, stop: Value | int, first: Value | int = 0, step: int = 1) -> Iterator[Value]:
        """For a `for` statement, whose body is written once. A negative step counts down."""
        counter = self.variable(first)
        with self.as_long_as(lambda: counter < stop if step > 0 else counter > stop):
            yield counter.now()
            counter += step
