package script_test

// snippets are scripts, one a line, that must give the reply that they give in Redis.
const snippets = `
return {tostring(0.1), tostring(1e15), tostring(1e100), tostring(2^53), tostring(-1/3), tostring(1/0), tostring(-1/0), tostring(1e14), tostring(123456789012345)}
return {1 .. '', 1.5 .. 'x' .. 2^31, 1700000000123.456 .. '', 1e-5 .. '', 100000000000000 .. ''}
local z = 0 return tostring(-z)
return {tonumber('010'), tonumber('0x1F'), tonumber(' 12 '), tonumber('1e3'), tostring(tonumber('1_0')), tostring(tonumber('')), tostring(tonumber('0b1')), tostring(tonumber('1 2')), tostring(tonumber('.5')), tostring(tonumber('5.')), tostring(tonumber('inf')), tostring(tonumber(false)), tostring(tonumber('1e'))}
return {tonumber('ff', 16), tonumber('0xff', 16), tonumber('z', 36), tonumber('101', 2), tostring(tonumber('2', 2)), tonumber(11, 2)}
return tonumber()
return tonumber('1', 99)
return {'010' + 1, '0x10' * 2, -'3', '2' ^ '3', '7' % '4', 0010, 09, 1e2, 0xA, .5 * 4}
return {-5 % 3, 5 % -3, tostring(5.5 % 2), tostring(2^53 % 10), 7 - 2 * 3 ^ 2}
local a, b = 1, 2 a, b = b, a return {a, b}
local t, i = {1, 2, 3}, 1 i, t[i] = i + 1, 9 t[2], t[3] = t[3], t[2] return {i, t}
local function f(a) a = tonumber(a) return a end return f('4')
local function f(a, b) b = a .. b b = b:upper() return b end return f('x', 'y')
local function f(...) local a, b = 1, 2 a = ... return {a, b} end return f(7, 8)
local a, b, c = 1 a, b, c = (function() return 4, 5 end)() return {a, b, tostring(c)}
local x, y = 5, false x = (y or 6) and x return x
local tostring = function(x) return '<' .. tostring(x) .. '>' end return tostring(1)
local function fact(n) if n < 2 then return 1 end return n * fact(n - 1) end return fact(10)
local n = 0 for i = '1', '6', '2' do n = n + i end return n
for i = 1, 'x' do end
for i = {}, 2 do end
local n = 0 do local a, b, c, d = 1, 2, 3, 4 end for k, v in next, {5, 6, 7} do n = n + v end return n
local fs = {} for i = 1, 3 do fs[i] = function() return i end end return {fs[1](), fs[2](), fs[3]()}
local f for i = 1, 3 do if i == 2 then local x = 'kept' f = function() return x end break end end local a, b, c, d, e, g, h = 1, 2, 3, 4, 5, 6, 7 return f()
local n = 0 local function inc() n = n + 1 end pcall(error, 'x') pcall(function() local y = nil + 1 end) inc() inc() return n
local f pcall(function() local x = 'kept' f = function() return x end error('e') end) local a, b, c = 1, 2, 3 return f()
local function two() return 1, 2 end return {{two(), two()}, {(two())}, #{7, 8, x = two()}}
local t = {1,2,3,4,5,6,7,8,9,10,1,2,3,4,5,6,7,8,9,10,1,2,3,4,5,6,7,8,9,10,1,2,3,4,5,6,7,8,9,10,1,2,3,4,5,6,7,8,9,10,unpack({51, 52})} return t
local t = {1,2,3,4,5,6,7,8,9,10,1,2,3,4,5,6,7,8,9,10,1,2,3,4,5,6,7,8,9,10,1,2,3,4,5,6,7,8,9,10,1,2,3,4,5,6,7,8,9,10,x='a'..'b'} return t
local t = {} t[60000000] = 1 t[100000] = 2 t[0] = 3 t[-1] = 4 return {#t, t[60000000], t[100000], table.maxn(t), unpack(t, -1, 0)}
local t = {} for i = 1, 140000 do t[#t + 1] = i end table.insert(t, 7) local n = 0 for _ in ipairs(t) do n = n + 1 end return {#t, n, table.remove(t), #t, #table.concat(t)}
return {#{1, nil, 3}, #{1, 2, nil}, select('#', unpack({1, nil, 3})), select('#'), select(-1, 1, 2), (select(2, 'a', 'b', 'c'))}
return select(0)
return unpack({}, 1, 8000)
local function f(...) return arg.n end return f(1, 2, 3)
local o = {n = 1} function o:add(d) self.n = self.n + d return self end function o.get() return o.n end return o:add(2):add(3).get()
local i = 0 repeat local done = i > 2 i = i + 1 until done return i
local mt = {__add = function(a, b) return 'add' end, __concat = function(a, b) return 'cat' end, __mod = function() return 'mod' end, __unm = function() return 'neg' end, __call = function(s, x) return x end, __tostring = function() return 'str' end, __len = function() return 9 end} local o = setmetatable({}, mt) return {o + 1, '1' + o, 'a' .. 'b' .. o, o .. 1, o % 2, -o, o(5), tostring(o), #o}
local mt = {__eq = function() return true end, __lt = function() return true end} local a, b = setmetatable({}, mt), setmetatable({}, mt) return {a == b, a < b, a <= b, rawequal(a, b)}
local o = setmetatable({}, {__metatable = 'locked'}) return {getmetatable(o), pcall(setmetatable, o, {})}
local x return x.y
local t = {} return t.a.b
local t = {} t.a.b = 1
local t = {} return t.f()
local t = {} return t:f()
local s return s:f()
local up local function f() return up() end return f()
local t = {} t()
local x return x + 1
local t = {} return 1 + t.n
return ARGV[1] * 2
local s = 'abc' return s + 1
local x return -x
local x return #x
local x = false return 'a' .. x .. 'b'
local t = {} return t .. 'x'
return 1 < 'x'
return {} < {}
return nil > 1
local t = {} t[nil] = 1
local t = {} t[0/0] = 1
error('boom')
error('boom', 0)
error({err = 'MINE went wrong'})
error(42)
error()
local function f() error('up', 2) end f()
assert(false)
assert(nil, 'said so')
return {assert(1, 2)}
return {pcall(error, {code = 1})}
return {pcall(redis.call, 'incr')}
return {xpcall(function() error('x') end, function(e) return 'got ' .. e end)}
return {xpcall(function() return 1, 2 end, error)}
return {xpcall(function() redis.call('nope') end, function(e) return e.err end)}
local function f() return 1 + f() end return {pcall(f)}
local function f(n) if n == 0 then return 'done' end return f(n - 1) end return f(100000)
local function f(n) if n == 0 then return 0 end return 1 + f(n - 1) end return f(10000)
return undefined
undefined = 1
function global() end
string.x = 1
return pcall(function() rawset(_G, 'x', 1) end)
return pcall(function() getmetatable('').__index = nil end)
return {type(rawget(_G, 'redis')), type(rawget(_G, 'nope')), type(next(math)), _VERSION, type(cjson.null)}
return {loadstring('return ... + 1')(2), (loadstring('return +')) == nil}
local parts = {'return ', '7'} return load(function() return table.remove(parts, 1) end)()
return {string.format('%5d|%-5d|%05d|%+d|%x|%X|%#x|%o|%c|%i|%u|%%', 1, 2, 3, 4, 255, 255, 255, 8, 65, 3.9, 7), string.format('%d', '12'), string.format('%x', -1), string.format('%.3d', 5)}
return {string.format('%f|%.2f|%10.3f|%e|%g|%g|%.14g|%.17g|%.0f|%G|%5.1f', 1.5, 2.675, 3.14159, 12345.678, 1e20, 0.0001, 0.1, 0.1, 2.5, 1e-10, 1/0), string.format('%g %g %g', 100000, 1000000, 123456789)}
return {string.format('%s|%5s|%-5s|%.2s|%s', 'a', 'é', 'c', 'xyz', 1.25), string.format('%q', 'a"b\\c\n\r\0')}
return string.format('%#05X|%+.0d|% d|%#o|%#.0o|%-6.3d|%06d|% f|%x', 10, 0, 5, 8, 0, -7, -42, 1/0, 2^64)
return string.format('%d', 'x')
return string.format('%s')
return string.format('%s', {})
return string.format('%y', 1)
return string.format('%100d', 1)
return {('hello'):sub(2, -2), ('hello'):sub(-3), ('hello'):sub(0), ('hello'):sub(9), ('hello'):sub(-9, 2), ('aB'):upper(), ('aBÉ'):lower(), ('ab'):rep(3), ('ab'):rep(-1), ('abc'):reverse(), string.len(123), string.char(104, 105), ('abc'):byte(-2, 9)}
return string.char(256)
return string.sub(nil, 1)
return {{('a.b'):find('.', 1, true)}, {('hello'):find('l+')}, {('hello'):find('(h)(e)')}, {('hello'):find('xyz')}, {('hello'):find('', 10)}, {('hello'):find('l', -2)}, {('abc'):find('^b', 2)}}
return {{('k=v'):match('^(%w+)=(%w+)$')}, {('abc'):match('()b()')}, ('f(a(b)c)d'):match('%b()'), ('THE (quick) fox'):match('%f[%a]%l+'), ('  x '):match('^%s*(.-)%s*$'), ('abab'):match('(ab)%1'), ('a]-'):match('[]-]+'), ('a$b'):match('a$b')}
return {{('hello world'):gsub('o', '0')}, {('abc'):gsub('', '-')}, {('abc'):gsub('%w', '%0%0', 2)}, {('a b'):gsub('(%w) (%w)', '%2 %1 %%')}, {('abc'):gsub('%w', {a = 1, b = false})}, {('abc'):gsub('.', function(c) if c ~= 'b' then return c:upper() end end)}, {('aaa'):gsub('^a', 'b')}, {('abc'):gsub('b*', 'x')}}
local r = {} for k, v in ('a=1, b=2'):gmatch('(%w+)=(%w+)') do r[#r + 1] = k .. v end for w in ('a,,b'):gmatch('[^,]*') do r[#r + 1] = w end return r
return string.find('a', '[a')
return string.find('a', 'a%')
return string.match('a', '(a')
return string.gsub('a', 'a', '%2')
return string.gsub('a', 'a', {a = {}})
local t = {3, 1, 2} table.sort(t) table.insert(t, 1, 0) table.insert(t, 9) return {table.remove(t, 2), table.concat(t, ',', 2), table.getn(t), table.concat({1.5, 2^53}, ' '), select('#', table.remove({}))}
local t = {'b', 'C', 'a'} table.sort(t, function(a, b) return a:lower() > b:lower() end) return t
table.sort({1, 'a'})
return table.concat({1, {}, 3})
table.insert({})
table.insert(nil, 1)
return ipairs()
return {math.floor(-1.5), math.ceil('1.2'), math.max(1, 3, 2), math.min(2, 1), math.fmod(-5, 3), math.pow(2, 10), math.sqrt(16), math.abs(-2), math.log10(1000), math.log10(1e15), tostring(math.pi), tostring(math.exp(1)), math.ldexp(1, 4), math.modf(3.7)}
return math.floor(nil)
return math.max()
math.randomseed(42) return {math.random(100), math.random(5, 500), tostring(math.random())}
return math.random(0)
local co = coroutine.wrap(function(a) local b = coroutine.yield(a + 1) return b * 2 end) return {co(1), co(10), pcall(co)}
local co = coroutine.create(function() coroutine.yield(1, 2) error('x') end) return {{coroutine.resume(co)}, coroutine.status(co), {coroutine.resume(co)}, coroutine.status(co), {coroutine.resume(co)}, type(co)}
coroutine.wrap(function() error('inner') end)()
return {cjson.encode({1, 'a/b', true, cjson.null, {}}), cjson.encode({a = {b = 0.1}}), cjson.encode('\0\127é"\n'), cjson.encode(1e15), cjson.encode({[1] = 1, [3] = 3}), cjson.encode({[1.5] = 1}), cjson.encode(nil)}
return cjson.encode({[1000] = 1})
return cjson.encode({f = type})
return cjson.encode({[true] = 1})
return cjson.encode(1/0)
local t = {} t[1] = t return cjson.encode(t)
local j = cjson.new() j.encode_sparse_array(true) j.encode_number_precision(3) return {j.encode({[1000] = 3.14159}), j.encode_max_depth(), j.encode_invalid_numbers('null'), j.encode(1/0), cjson.encode(3.14159)}
local v = cjson.decode(' {"a": [1, 2.5e1, null, "\\u00e9\\ud83d\\ude00\\n"], "b": false} ') return {v.a[2], v.a[3] == cjson.null, v.a[4], v.b == false, cjson.decode('0x10'), cjson.decode('+1'), tostring(cjson.decode('-Infinity'))}
local r = {} for i, s in ipairs({'', '{', '[1,]', '{"a" 1}', '{1:2}', '[1 2]', '"abc', '"\\x"', '"\\ud800"', '1 2', 'nul', '-', '{"a":1,}', 'tru', '1e', '{"a":1]'}) do r[i] = select(2, pcall(cjson.decode, s)) end return r
return cjson.decode(string.rep('[', 1001))
return {cmsgpack.pack(0, 127, 128, 255, 256, 65536, 2^32, -1, -32, -33, -128, -129, -32769, -2^31 - 1, 0.5, 0.1, 1/0, 2^63, true, nil, type), cmsgpack.pack({}, {1, {2}}, {a = 1}, {[2] = 1}, string.rep('x', 32))}
return {cmsgpack.unpack(cmsgpack.pack(1, 'a', {1, 2}, -200, 2^40, -2^40, 70000))}
local s = cmsgpack.pack(1, 2, 3) return {{cmsgpack.unpack_one(s, 1)}, {cmsgpack.unpack_limit(s, 5)}, {pcall(cmsgpack.unpack, '\146\1')}, {pcall(cmsgpack.unpack, '\193')}, {pcall(cmsgpack.unpack_one, s, 9)}, {pcall(cmsgpack.unpack, '\221\127\255\255\255')}}
return {struct.pack('>HhbBi3', 1, -2, -3, 4, 5), struct.pack('<!4bidsc2c0xlf', 1, 2, 0.5, 'str', 'abc', 'all', -1, 1.5), struct.size('!8bdi2'), {struct.unpack('>Bc0hs', '\2ab\255\254z\0')}, {struct.unpack('<d', 'x' .. struct.pack('<d', 42), 2)}}
return struct.unpack('i', 'a')
return struct.pack('?')
return {bit.tobit(2^32 + 5), bit.bnot(0), bit.band(0xff, 0x0f, 7), bit.bor(1, 2), bit.bxor(5, 1), bit.lshift(1, 31), bit.rshift(-1, 28), bit.arshift(-256, 4), bit.rol(0x80000001, 1), bit.ror(1, 1), bit.bswap(1), bit.tohex(255), bit.tohex(255, -4), bit.tobit(2.5), bit.tobit('7')}
return {1, 2.9, -2.9, 'x', true, false, {ok = 'a\r\nb'}, {err = 'E x'}, {double = 1.5}, {big_number = '12'}, {map = {a = 1}}, {set = {a = true}}, {verbatim_string = {format = 'md', string = 's'}}, type, nil, 5}
redis.setresp(3) return {true, false, redis.call('get', 'missing') == nil}
redis.setresp(3) redis.call('zadd', 'z', 1.5, 'm') redis.call('sadd', 's', 'm') redis.call('hset', 'h', 'f', 'v') return {redis.call('zscore', 'z', 'm').double * 2, redis.call('smembers', 's'), redis.call('hgetall', 'h').map.f}
return redis.setresp(4)
return redis.set_repl(9)
return redis.log(9, 'x')
return redis.error_reply('lonely')
return redis.error_reply('-CODE and text')
return redis.status_reply(1)
return redis.call()
return redis.call('set', 'k', {})
return redis.call('multi')
return redis.pcall('lpush', 'k')
redis.call('set', 'k', 'text') return redis.call('incr', 'k')
return {redis.call('echo', 1700000000123), redis.call('echo', 1.5), redis.call('echo', -7), redis.call('echo', 2^53), redis.sha1hex(1)}
redis.call('hset', 'h', 'tags', 'red green') local r = {} for w in redis.call('HMGET', 'h', 'tags')[1]:gmatch('%a+') do r[#r + 1] = w end return r
local r = {} for k in (function() return ipairs end)()({5, 6}) do r[k] = k end return r
return {math.floor(64^1.5), math.floor(1000^(1/3)), math.floor(8^(2/3)), string.format('%.17g %.17g %.17g %.17g', 1.1^70, 10^-7, math.exp(10), math.log(7)), math.floor(math.log(8) / math.log(2))}
return {tostring(0/0), tostring(math.sqrt(-1)), tostring(math.log(-1)), tostring((-1)^0.5), tostring(math.fmod(1, 0)), tostring(math.acos(2)), tostring(1 % 0), tostring(math.log(0))}
local t = {} for i = 1, 9 do t[i] = i end t[4] = nil local u = {1, 2, 3} u[2] = nil u.x = 1 return {#t, #u, #cmsgpack.unpack('\150\1\2\3\4\192\6'), #cmsgpack.unpack('\147\1\192\3')}
local copy = string.rep return {select(2, pcall(copy)), select(2, pcall(function() copy() end)), select(2, pcall(function() ('x'):rep({}) end)), select(2, pcall(function() local t = {r = copy} t:r() end))}
return {pcall(next, {}, 1)}
local function f() error('lost', 2) end local function g() return f() end return {pcall(g)}
local t = setmetatable({}, {__mode = 'k'}) t[{}] = 1 t.kept = 2 collectgarbage() return {next(t)}
for k in 5 do end
x = = 1
if x then
return 'abc
for i = 1 do end
local function f() return ... end
redis.call('del', 'l') for i = 1, 5000 do redis.call('rpush', 'l', i) end local l = redis.call('lrange', 'l', 0, -1) return {#l, l[1], l[4095], l[4096], l[5000]}
redis.call('set', 'big', ('x'):rep(70000)) local v = redis.call('mget', 'none', 'k', 'big', 'none', 'k') return {v[1], v[2], #v[3], v[4], v[5]}
redis.call('del', 'x') redis.call('xadd', 'x', '1-1', 'f', 'v') return {redis.call('xrange', 'x', '-', '+'), redis.call('xread', 'streams', 'x', 0), redis.call('hscan', 'h', 0, 'match', 'tags'), redis.call('keys', 'x'), redis.call('type', 'x'), redis.call('lpop', 'none', 2)}
`
