package expr

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/expr-lang/expr/ast"
	"github.com/expr-lang/expr/conf"
	"github.com/expr-lang/expr/file"
	"github.com/expr-lang/expr/parser"
)

// The limits of one expression.
const (
	MaxLength     = 4096 // bytes
	MaxOperations = 256  // distinct names, numbers and operations
)

// Resolver says what a name stands for. A quoted name is always a field's.
type Resolver func(name string, quoted bool) (Variable, error)

// Compile parses an expression. A part that it repeats is computed once.
func Compile(text string, resolve Resolver) (*Expr, error) {
	if len(text) > MaxLength {
		return nil, fmt.Errorf("the expression is longer than the limit of %d characters", MaxLength)
	}
	tree, err := parser.ParseWithConfig(text, &conf.Config{DisableIfOperator: true})
	if syntax := new(file.Error); errors.As(err, &syntax) {
		if strings.Contains(syntax.Message, "EOF") {
			return nil, errors.New("it ends too soon")
		}
		return nil, fmt.Errorf("%s at character %d", syntax.Message, syntax.Column+1)
	} else if err != nil {
		return nil, err
	}
	c := compiler{resolve: resolve, seen: map[instruction]uint16{}, locals: map[string]uint16{}}
	result := c.compile(tree.Node)
	if c.err != nil {
		return nil, c.err
	}
	return &Expr{code: c.code, result: int(result)}, nil
}

var errNotArithmetic = errors.New("only numbers, names, operators and functions are allowed")

type compiler struct {
	resolve Resolver
	code    []instruction
	seen    map[instruction]uint16
	locals  map[string]uint16
	err     error
}

func (c *compiler) fail(err error) uint16 {
	if c.err == nil {
		c.err = err
	}
	return 0
}

func (c *compiler) emit(in instruction) uint16 {
	if index, found := c.seen[in]; found {
		return index
	}
	if len(c.code) == MaxOperations {
		return c.fail(fmt.Errorf("the expression has more than the limit of %d operations", MaxOperations))
	}
	c.seen[in] = uint16(len(c.code))
	c.code = append(c.code, in)
	return c.seen[in]
}

// operate emits an operation, whose unused operands repeat the first.
func (c *compiler) operate(o op, operands ...ast.Node) uint16 {
	in := instruction{op: o, a: c.compile(operands[0])}
	in.b, in.c = in.a, in.a
	if len(operands) > 1 {
		in.b = c.compile(operands[1])
	}
	if len(operands) > 2 {
		in.c = c.compile(operands[2])
	}
	return c.emit(in)
}

func (c *compiler) compile(node ast.Node) uint16 {
	if c.err != nil {
		return 0
	}
	switch n := node.(type) {
	case *ast.IntegerNode:
		return c.emit(instruction{constant: float64(n.Value)})
	case *ast.FloatNode:
		return c.emit(instruction{constant: n.Value})
	case *ast.StringNode:
		return c.variable(n.Value, true)
	case *ast.IdentifierNode, *ast.MemberNode:
		return c.name(dotted(n))
	case *ast.UnaryNode:
		switch n.Operator {
		case "+":
			return c.compile(n.Node)
		case "-":
			return c.operate(opNegate, n.Node)
		}
		return c.operate(opNot, n.Node)
	case *ast.BinaryNode:
		if o, found := binaryOperators[n.Operator]; found {
			return c.operate(o, n.Left, n.Right)
		}
		return c.fail(fmt.Errorf("there is no operator %q", n.Operator))
	case *ast.ConditionalNode:
		return c.operate(opIf, n.Cond, n.Exp1, n.Exp2)
	case *ast.BuiltinNode:
		return c.call(n.Name, n.Arguments)
	case *ast.CallNode:
		return c.call(dotted(n.Callee), n.Arguments)
	case *ast.VariableDeclaratorNode:
		outer := maps.Clone(c.locals)
		defer func() { c.locals = outer }()
		value := c.compile(n.Value)
		c.locals[n.Name] = value
		return c.compile(n.Expr)
	}
	return c.fail(errNotArithmetic)
}

func (c *compiler) name(name string) uint16 {
	if index, found := c.locals[name]; found {
		return index
	}
	switch name {
	case "":
		return c.fail(errNotArithmetic)
	case "pi":
		return c.emit(instruction{constant: math.Pi})
	case "dt":
		return c.emit(instruction{op: opVariable, variable: Variable{Source: Seconds}})
	}
	return c.variable(name, false)
}

func (c *compiler) variable(name string, quoted bool) uint16 {
	variable, err := c.resolve(name, quoted)
	if err != nil {
		return c.fail(err)
	}
	return c.emit(instruction{op: opVariable, variable: variable})
}

func (c *compiler) call(name string, arguments []ast.Node) uint16 {
	f, found := functions[name]
	if !found {
		return c.fail(fmt.Errorf("there is no function %q; there are %s", name, strings.Join(slices.Sorted(maps.Keys(functions)), ", ")))
	}
	if len(arguments) != f.arguments {
		return c.fail(fmt.Errorf("%s takes %d argument(s), not %d", name, f.arguments, len(arguments)))
	}
	return c.operate(f.op, arguments...)
}

// dotted returns a name such as gps.accuracy, or "" for any other node.
func dotted(node ast.Node) string {
	switch n := node.(type) {
	case *ast.IdentifierNode:
		return n.Value
	case *ast.MemberNode:
		if property, ok := n.Property.(*ast.StringNode); ok {
			if parent := dotted(n.Node); parent != "" {
				return parent + "." + property.Value
			}
		}
	}
	return ""
}
