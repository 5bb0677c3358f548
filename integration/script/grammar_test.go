package script_test

// expressions holds the templates for each kind: a number, a string, a truth value, any value, many
// values, a list, a record, a function, and an object with metamethods.
var expressions = map[byte]struct{ simple, compound []string }{
	'n': {
		[]string{"<=n>", "<=n>", "<=n>", "<=n>", "1", "2", "3", "7", "0.5", ".25", "3.", "1e2", "25E-1", "0x1f", "0XA", "<=r>.n", "#<=s>", "<=l>[1]"},
		[]string{
			"<n> + <n>", "<n> - <n>", "<n> * <n>", "<n> / <n>", "<n> % <n>", "<=n> ^ 2", "2 ^ - <=n>", "2 ^ 2 ^ .5", "- <n>", "(<n>)", "(<n> + <n>) * <n>",
			"<=n> + <f>(<n>)", "(<f>(<n>, <m>))", "(<r>):m(<a>) + 1", "#(<s>)", "#(<l>)", "(<b> and <n> or <n>)", "'12' + <n>", "<n> * ' 0x10 '",
			"select('#', <m>)", "select('#', <a>, <m>)", "(<r>).r.l[2]", "(<r>)['n']", "math.floor(<n>)", "math.max(<n>, <n>)", "math.fmod(<n>, 3)",
			"((<o> + <n>) or 1)", "((<n> - <o>) or 2)", "((<o> * <o>) or 3)", "((<o> / 2) or (2 % <o>) or (<o> ^ <s>) or -<o> or 4)", "((<s>):byte(1) or 9)",
		},
	},
	's': {
		[]string{
			"<=s>", "<=s>", "<=s>", "<=r>.s", "'a'", `"b c"`, "''", `'\65\0661\n\t\\\''`, `"\a\b\f\v\r\"\q"`, " [[long]] ", " [==[a]]b]=]]==] ", "'10'",
		},
		[]string{
			"<s> .. <s>", "<s> .. <s> .. <s>", "(<s> .. <s>) .. <s>", "<s> .. #<=s> + 1 .. <s>", "show(<a>)", "type(<a>)", "(<s>):upper()", "(<s>):sub(2, -2)",
			"(<s>):rep(2)", "(<s>):reverse()", "(<b> and <s> or <s>)", "show(<s> .. <o> .. <s> .. 1)", "show(<o> .. <=s>)", "show(<n>)", "type'x'", "type{}",
			"('%d:%5.2f:%q'):format(#<=s>, #<=s> / 3, <s>)", "((<s>):gsub('%a', function(c) <[>tick() <B> return c .. 1<]> end, 2))", "<=s> .. show(<f>())",
		},
	},
	'b': {
		[]string{"true", "false", "<=a>", "not <=a>", "<=n> < 3", "2 <= <=n>", "<=n> >= 2", "<=n> > <=n>", "<=s> == 'abc'", "<=a> == nil", "<=a> ~= false"},
		[]string{
			"(<n> < <n>)", "(<n> <= <n>)", "(<n> > <n>)", "(<n> >= <n>)", "<n> == <n>", "<n> ~= <n>", "(<s> < <s>)", "(<s> >= <s>)", "<s> == <s>", "(<a>) == (<a>)",
			"(<a>) ~= (<a>)", "<b> and <b>", "<b> or <b>", "(<b> or <b>) and <b>", "not (<b>)", "not not (<a>)", "(<n> < <n> == true)", "<=n> < <f>(<n>)",
			"<o> == <o>", "<o> ~= <o>", "(<o> < <o>)", "(<o> <= <o>)", "(<o> > <o>)",
		},
	},
	'a': {
		[]string{"<=a>", "<=a>", "nil", "false", "true", "<n>", "<s>", "<=r>.a", "<=l>[<=n>]", "<=l>", "_VERSION"},
		[]string{
			"<n>", "<s>", "<b>", "<b>", "<l>", "<f>", "<a> and <a>", "<a> or <a>", "<a> and <a> or <a>", "(<a> or <a>) and <a>", "(<m>)", "(<l>)[<n>]",
			"(<o>).k", "(<o>)[<a>]", "{<a>, <a>; <m>}", "{<m>, <m>,}", "{k = <a>, [2] = <a>, <a>, [<s>] = <a>; <a>}", "#{<a>, <a>, <m>}", "({k = <a>}).k",
		},
	},
	'm': {
		[]string{"<a>", "id()", "id(<=a>, <=n>)", "unpack(<=l>, 1, 2)"},
		[]string{
			"<a>", "id(<a>, <m>)", "<f>(<n>, <m>)", "<f>'1'", "(<r>):m(<m>)", "(<r>).r:m{<a>}", "(<r>).f(<n>)", "(<o>)(<m>)", "select(2, <a>, <a>, <m>)",
			"pcall(<f>, <n>, <m>)", "pcall(error, #<=s>, 0)", "(<s>):find('%a')", "(<s>):byte(1, 3)", "id(<f>)(<n>)",
			"xpcall(function() <[><B> return <m><]> end, function(e) return show(e) end)",
			"coroutine.wrap(function(...) <.><B> coroutine.yield(<m>)<]> end)(<m>)",
		},
	},
	'l': {
		[]string{"<=l>", "<=l>", "<=r>.l", "{1, 2}"},
		[]string{"{<n>}", "{<n>, <n>; <n>}", "{<n>, unpack(<l>, 1, 1)}", "(<a> and <l> or <l>)"},
	},
	'r': {
		[]string{"<=r>", "<=r>.r"},
		[]string{"{n = <n>, s = (<s>):sub(-9), ['l'] = <l>, f = <f>, m = r.m, r = <r>}", "setmetatable({n = <n>}, {__index = r})", "id(<r>)"},
	},
	'f': {
		[]string{"<=f>", "<=f>", "<=r>.f"},
		[]string{
			"(function(<[><+n>, <+a>)<!> tick() <B> return <n>, <m><]> end)", "(function(...) <.>tick() <B> return <n>, <m><]> end)",
			"(function() <[>tick() <=n> = <n> return <n><]> end)", "(function(<[><+n>)<!> tick() return <f>(<n>)<]> end)",
			"(function(_, ...) <[>tick() return arg.n, arg[1]<]> end)",
		},
	},
	'o': {[]string{"<=o>"}, []string{"setmetatable({}, meta)", "id(<o>)"}},
}

var simpleStatements = []string{
	"note(<m>)", "note(<a>, <m>)", "note(<n>, <s>)", "note(<b>)", "<=f>(<n>)", "<=r>:m(<a>)", "note{<a>}", "note'text'",
	"<=n> = <n>", "<=n> = <n>", "<=a> = <a>", "<=a> = <m>", "<=s> = (<s>):sub(-12)", "<=l> = <l>", "<=f> = <f>", "<=r> = <r>",
	"<=n>, <=n> = <n>, <n>", "<=a>, <=a>, <=a> = <m>", "<=a>, <=n> = <a>, <n>, <m>", "<=a>, <=r>.a, <=a> = <a>", "<=r>.n, <=r>, <=r>.a = <n>, <r>, <m>",
	"<=r>.n = <n>", "<=r>.r.a = <a>", "<=r>[<s> .. '_'] = <a>", "<=l>[1] = <n>", "<=o>[<n>], <=n>, <=o>.k = <a>, <n>, <a>", "<=o>[<=n>], <=n> = <a>, <n>",
	"do local list = <l> list[#list + 1] = #list end", "table.insert(<l>, 1, #<=s>)", "later[#later + 1] = <f>",
	"local <+n> = <n><!>", "local <+n>, <+s> = <n>, (<s>):sub(-12)<!>", "local <+a><!>", "local <+a>, <+a>, <+a> = <a>, <m><!>", "local <+a> = <a>, <m><!>",
	"local <+l>, <+r> = <l>, <r><!>", "local <+f> = <f><!>", "local <+o> = <o><!>",
}

var compoundStatements = []string{
	"do <(><B><)> end",
	"if <b> then <(><B><)> end",
	"if <a> then <(><B><)> else <(><B><)> end",
	"if <b> then <(><B><)> elseif <a> then <(><B><)> elseif <b> then else <(><B><)> end",
	"if <b> then <(><B> return <n>, <m><)> end",
	"if <b> then return <f>(<m>) end",
	"if <b> and <b> then error(show(<s>), #<=s> % 3) end",
	"while <b> do tick() <(><B> if <b> then break end <B><)> end",
	"while true do tick() <(><B><)> break end",
	"repeat tick() <(><B> local <+a> = <a><!> until <b> or <=a> or fuel % 3 == 0<)>",
	"repeat tick() <(>if <b> then break end <B> until true<)>",
	"for <(><+n> = 1, 3 do<!> tick() <B><)> end",
	"for <(><+n> = #<=s>, '1', -2 do<!> tick() later[#later + 1] = <f> <B> if <b> then break end<)> end",
	"for <(><+n> = <=n> % 3, <=n> % 4, 0.75 do<!> tick() <B><)> end",
	"for <(>_, <+n> in ipairs(<l>) do<!> tick() <B><)> end",
	"for <(><+a>, <+a> in pairs{<a>, <a>, <m>} do<!> tick() <B><)> end",
	"for <(><+n> in next, {1, 2} do<!> tick() <B><)> end",
	"for <(><+n>, <+n>, <+s>, <+a> in upto(2) do<!> tick() later[#later + 1] = <f> <B><)> end",
	"for <(><+s> in id{<s>}[1]:gmatch('%a+') do<!> tick() <B> if <b> then break end<)> end",
	"for <(><+n> in id(upto)(2) do<!> tick() <B><)> end",
	"for <(><+a> in coroutine.wrap(function() <[><B> coroutine.yield(<n>) <B><]> end) do<!> tick() <B><)> end",
	"local function <+f><!>(<[><+n>, <+a>)<!> tick() <B> return <n><]> end",
	"local function <+f><!>(<.><+n>, ...)<!> tick() <B> return <n>, ...<]> end",
	"function <=f>(<[><+n>)<!> tick() <B> return <n><]> end",
	"function <=r>.r.f() <[>tick() <B> return <n><]> end",
	"function <=r>:m(...) <.>tick() <B> return self.n, <m><]> end",
	"note(xpcall(function() <[><B> error(<a>, 0)<]> end, id))",
	"do local c = coroutine.create(function(...) <.><B> note(coroutine.yield(<m>)) <B> return <m><]> end) " +
		"for i = 1, 3 do note(coroutine.resume(c, <m>)) note(coroutine.status(c)) end end",
	"do local list = {3, #<=s>, 2} table.sort(list, function(x, y) return x > y end) note(table.concat(list, ' '), table.remove(list)) end",
}

var separators = []string{" ", " ", "; ", "\n", ";\r\n", "\t", " -- note\n", " --[[ a\nb ]] ", " --[==[ ]] ]==]\n"}
