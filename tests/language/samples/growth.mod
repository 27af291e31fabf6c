% A growth model in levels, with two trends, labels, priors and MATLAB between the statements.
close all;
var gA gP;
trend_var(growth_factor=gA) A;
log_trend_var(log_growth_factor=gP) logP;
var(deflator=A) c $C$ (long_name='Consumption; real', sector='all') k y;
var(log_deflator=logP) p;
var dy $\Delta y$ infl;
varexo e_a (long_name='Technology') e_p;
parameters alpha $\alpha$ beta delta gamma lambda pi;

share = 1/3; annual = [0.04, 0.1];
alpha = share;
beta = 1/(1 + annual(1)/4);
set_param_value('delta', annual(2)/4)
if share > 0.5
    gamma = 1.02;
else
    gamma = 1.005;
end
pi = 0.005;

model;
[name='Euler']
1/c = beta/c(+1)*(alpha*y(+1)/k + 1 - delta);
y = k(-1)^alpha*A^(1 - alpha);
k = y - c + (1 - delta)*k(-1);
log(gA) = log(gamma) + e_a;
gP = pi + e_p;
[dynamic] p - logP = 0.5*(p(-1) - logP(-1)) + lambda*(c/y - c(-1)/y(-1));
[static] p = logP;
dy = log(y/y(-1));
infl = p - p(-2);
end;

steady_state_model;
gA = gamma; gP = pi; p = 0;
ratio = (gamma/beta - 1 + delta)/alpha;
k = (ratio*gamma^(alpha - 1))^(1/(alpha - 1));
y = (k/gamma)^alpha;
c = y - k*(1 - (1 - delta)/gamma);
lambda = c/y;
dy = log(gamma); infl = 2*pi;
end;
steady;

shocks;
var e_a; stderr 0.01;
var e_p; stderr lambda/100;
var e_a, e_p = 0.00001;
end;
varobs dy infl;
estimated_params;
alpha, beta_pdf, 0.3, 0.05;
gamma, 1.004, 1, 1.1, normal_pdf, 1.005, 0.002;
stderr e_a, inv_gamma_pdf, 0.01, inf;
stderr dy, 0.001, uniform_pdf, , , 0, 0.1;
end;
observation_trends; infl (pi/100); end;
shock_groups; supply = e_a; 'nominal forces' = e_p; end;
stoch_simul(order=2, irf=12);
figure; plot(oo_.irfs.c_e_a'); title('it''s done');
