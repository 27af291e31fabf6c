/* Every built-in function, and the precedence of the operators. */
var x a b c d f g tie;
varexo e;
parameters p1, p2, p3, p4, p5;
p1 = -2^2 + 2^-1*4;
p2 = 8/2/2 - 3 - 1 + 1.5d0 + .5E1;
p3 = 1 < 2 == 1 + (3 >= 4) != 0;
p4 = normcdf(0.3, 0.1, 2) + normpdf(0.3) + cbrt(-8) + LN(2) + log10(1000);
p5 = max(p1, min(p2, 3)) + sign(-3)*abs(-0.25);

model;
x = 0.5*x(-1) + 0.2 + e;
a = exp(x) + log(x) + ln(2*x) + log10(x) + sqrt(x) + cbrt(x);
b = sin(x) + cos(x) + tan(x) + asin(x) + acos(x/2) + atan(x);
c = normcdf(x) + normcdf(x, p1, p2) + normpdf(x) + normpdf(1, x, 2*x) + erf(x);
d = abs(x - 1)*sign(x) + max(x, x^2) + min(x, x^2) + (x > 0.1)*x + (x <= 0.1)*x(+1);
f = -x^2 + 2^-x*p3 + p4^x - -p5/x/x;
g - x(-1)^p1;
tie = max(e, 2*e) + 10*min(3*e, 5*e) + abs(e);
end;

initval;
x = 0.4;
end;
shocks; var e = 0.01^2; end;
stoch_simul(order=2);
