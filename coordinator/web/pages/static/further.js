// The dialog that resumes a study with a finer accuracy or larger limits.

const ACCURACY = {
  sandwich: ["tolerance"],
  hyperbox: ["tolerance"],
  adaptive: ["spacing"],
  configurations: ["points", "tolerance"],
};

/** `resume` takes the changes, in the shape of a study. */
export function askHowFar(method, resume) {
  const dialog = document.getElementById("further");
  const [form, fault] = [dialog.querySelector("form"), dialog.querySelector(".fault")];
  const inputs = [...form.querySelectorAll("input")];
  for (const { dataset, name, parentElement } of inputs) {
    parentElement.hidden = dataset.section === "method" && !ACCURACY[method]?.includes(name);
  }
  fault.textContent = "";
  form.onreset = () => dialog.close();
  form.onsubmit = async (event) => {
    event.preventDefault();
    const changes = { method: {}, limits: {} };
    for (const input of inputs.filter(({ value }) => value)) {
      changes[input.dataset.section][input.name] = input.valueAsNumber;
    }
    try {
      await resume(changes);
      form.reset();
    } catch (error) {
      fault.textContent = error.message;
    }
  };
  dialog.showModal();
}
