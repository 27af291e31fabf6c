// Far leads and lags inside nonlinear terms, where order 2 tells a right rewriting from a wrong one.
var x y z w v q k d;
varexo e u;
parameters rho;
rho = 0.8;
predetermined_variables k;

model;
#mix = x(+1)*x(-2);
x = rho*x(-1) - 0.1*x(-3) + e + 0.5*e(-2) + 0.3*u(-1);
y = exp(x(+2)) + x*exp(2*x(+3))/(2 + x(-1));
z = exp(x(+2)*x + x(+1))*(1 + y(+1)) + mix;
w = exp(u(+1) + x) + exp(e(+2) + x(+3)) + u(-2)^2;
v = EXPECTATION(-2)(exp(x(+1))) + EXPECTATION(-1)(y)^2;
q = (y/STEADY_STATE(y))^2 + STEADY_STATE(z*exp(x(-1))) + k;
k(+1) = 0.5*k + x^2 + x;
d = diff(y) + diff(diff(x));
end;

initval;
y = 1; z = 2; w = 2; v = 2; q = 3;
end;

shocks;
var e; stderr 0.1;
var u = 0.04;
corr e, u = 0.3;
end;

stoch_simul(order=2, irf=0) x y;
