min x + y
st
a: x + y >= 1
bounds
5 <= x <= 4
3 <= y <= 2
end